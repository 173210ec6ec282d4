"""Tables that say what they hold: those of LAMMPS's averaging fixes, of PLUMED, and of GROMACS (.xvg)."""

import bisect
import itertools
import re
from dataclasses import replace
from pathlib import Path

from fddft_mpi.errors import InputError
from fddft_mpi.readers.tables.roles import Choice, offer, pick
from fddft_mpi.readers.tables.rows import Lines, counts_from, find_separator, split
from fddft_mpi.readers.tables.table import Column, Table, make_table, no_numbers


def words_in(text: str) -> list[str]:
    """Whichever separator a spreadsheet has put between them."""
    return re.findall(r'[^\s,;"]+', text)


def _last_of(count: int, detail: str = "") -> str:
    return f"the last of {count} blocks{detail}" if count > 1 else ""


def _time_series(path: Path, remedy: str) -> InputError:
    return InputError(f"{path} holds a series in time, not a field in space. {remedy}")


def _begins_with_block(lines: Lines) -> bool:
    """For a file whose titles the user has changed: a step and a count, above wider rows that count from 1."""
    head, *rows = [words_in(text) for text in lines.texts[:3]] or [[]]
    wider = len(rows) == 2 and len(rows[0]) == len(rows[1]) > len(head)
    return (
        wider
        and len(head) in (2, 3)
        and "".join(head[:2]).isdecimal()
        and counts_from([r[0] for r in rows], 1)
    )


def _lammps(path: Path, lines: Lines, comments: Lines) -> Table:
    """Each block is a line with the step and the number of rows, and then those rows."""
    start = end = blocks = 0
    while end < len(lines):
        head = re.match(r'[\s"]*(\d{1,19})[\s,;"]+(\d{1,9})(?![\d.])', lines.texts[end])
        if head is None:
            raise InputError(
                f"{path}, line {lines.places[end]}: expected the step and the number of rows of a block. "
                "Check that the block before is whole."
            )
        start, end, blocks, step = end + 1, end + 1 + int(head[2]), blocks + 1, head[1]
    if end == start:
        raise no_numbers(path)
    rows = lines[start:end]
    if end > len(lines) or not counts_from([(words_in(text) or [""])[0] for text in rows.texts], 1):
        raise InputError(
            f"{path}, line {lines.places[start - 1]}: the last block is cut off, or its rows do not count from 1 "
            f"to {end - start}. Remove it."
        )
    separator, above = find_separator(rows), comments.texts[: bisect.bisect(comments.places, rows.places[0])]
    heading = words_in(above[-1]) if above else []
    known = heading[:1] in (["Chunk"], ["Row"]) or len(heading) == len(split(rows.texts[0], separator))
    table = make_table(path, rows, separator, heading if known else [])
    columns = [column for column in table.columns[1:] if column.name != "OrigID"]
    bins = [column for column in columns if re.fullmatch("Coord[123]", column.name)]
    block = _last_of(blocks, f", at step {step}")
    return replace(table, columns=columns, coordinates=bins or None, of_bins=bool(bins), block=block)


def _plumed(path: Path, lines: Lines, comments: Lines) -> Table:
    """The fields of a grid are its coordinates, each with its settings, and then functions of them."""
    said = [words_in(text.removeprefix("!")) for text in comments.texts]
    starts = [at for at, words in enumerate(said) if words[:1] == ["FIELDS"]]
    heading = said[starts[-1]][1:]
    settings = {words[1]: words[2] for words in said[starts[-1] :] if words[:1] == ["SET"] and words[2:]}
    if heading[:1] == ["time"]:
        raise _time_series(path, "Give a grid, as `plumed sum_hills` and DUMPGRID write.")
    rows = lines[bisect.bisect(lines.places, comments.places[starts[-1]]) :]
    table = make_table(path, rows, find_separator(rows), heading)
    coordinates = [column for column in table.columns if f"min_{column.name}" in settings]
    periodic = {
        column.number: int(points)
        for column in coordinates
        if settings.get(f"periodic_{column.name}", "").lower() == "true"
        and re.fullmatch(r"\d{1,9}", points := settings.get(f"nbins_{column.name}", ""))
    }
    return replace(table, coordinates=coordinates or None, periodic=periodic, block=_last_of(len(starts)))


def _xvg(path: Path, lines: Lines, comments: Lines, choice: Choice) -> Table:
    """The first column is x. Sets lie side by side, or one below another with & between them."""
    labels = {}
    for text in comments.texts:
        if found := re.match(
            r'(?:([xy])axis\s+label|s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"', text
        ):
            labels[found[1] or found[2] or found[3]] = found[4]
    ends = [-1, *(at for at, text in enumerate(lines.texts) if text.strip().startswith("&")), len(lines)]
    sets = [lines[low + 1 : high] for low, high in itertools.pairwise(ends) if high > low + 1]
    if not sets:
        raise no_numbers(path)
    if len(sets) > 1:
        options = [Column(at + 2, labels.get(str(at), ""), []) for at in range(len(sets))]
        if choice is None:
            raise InputError(f"{path} holds {len(sets)} sets, one below another. {offer(options)}")
        chosen = pick(path, options, choice)
        rows = sets[chosen.number - 2]
        table = make_table(path, rows, find_separator(rows), [labels.get("x", "")])
        columns = table.columns[:1] + [
            replace(y, number=chosen.number, name=chosen.name) for y in table.columns[1:2]
        ]
    else:
        table = make_table(path, sets[0], find_separator(sets[0]), [labels.get("x", "")])
        labels.setdefault("0", labels.get("y", "") if len(table.columns) == 2 else "")
        # In a set of the type xydy, the column after y holds its errors, and has no legend.
        with_errors = any(re.match(r"(?i)type\s+xyd", text) for text in comments.texts)
        legends = (
            [labels["0"]] if with_errors else [labels.get(str(at), "") for at in range(len(table.columns))]
        )
        legends += [""] * len(table.columns)
        columns = table.columns[:1] + [replace(y, name=legends[at]) for at, y in enumerate(table.columns[1:])]
    return replace(table, columns=columns, coordinates=columns[:1])


def program_table(path: Path, lines: Lines, comments: Lines, choice: Choice, axes: int) -> Table | None:
    """None if the file is not from one of these programs."""
    said = [words_in(text) for text in comments.texts]
    if any(text.startswith("!") and words_in(text[1:])[:1] == ["FIELDS"] for text in comments.texts):
        return _plumed(path, lines, comments)
    if any(words[1:2] in (["Number-of-chunks"], ["Number-of-rows"]) for words in said):
        return _lammps(path, lines, comments)
    if any(words[:1] == ["Time-averaged"] for words in said[:1]) and said[-1][:1] == ["TimeStep"]:
        raise _time_series(
            path, "Give the output of `fix ave/chunk`, or of `fix ave/time` with `mode vector`."
        )
    if len(comments) >= 3 and _begins_with_block(lines):
        return _lammps(path, lines, comments)
    labelled = any(words[:2] == ["xaxis", "label"] for words in said)
    if axes == 1 and (labelled or path.suffix.lower() == ".xvg"):
        return _xvg(path, lines, comments, choice)
    return None
