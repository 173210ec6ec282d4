"""The files of LAMMPS's `pair_write` and `pair_style table`.

Each section is a keyword, a line of parameters such as "N 500 R 1.0 10.0", and N rows: index, r, energy, force.
"""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fddft_mpi.errors import InputError, suggestion
from fddft_mpi.readers.tables.numerals import read_number
from fddft_mpi.readers.tables.programs import words_in
from fddft_mpi.readers.tables.rows import Lines, counts_from, find_separator, split
from fddft_mpi.readers.tables.table import Table, make_table

_PARAMETERS = {"N": 1, "R": 2, "RSQ": 2, "BITMAP": 2, "FPRIME": 2}  # with the count of their numbers
_MOST_LISTED = 20


@dataclass(frozen=True)
class Section:
    keyword: str
    place: int  # of the line of parameters
    parameters: str
    rows: Lines


def _is_parameters(text: str) -> bool:
    if not re.match(r'[\s"]*[NRBF]', text):
        return False
    words = words_in(text)
    return words[0] in _PARAMETERS and any(a == "N" and b.isdecimal() for a, b in itertools.pairwise(words))


def sections_of(lines: Lines) -> list[Section]:
    """Empty for any other table, even one with a title such as "N 100"."""
    starts = [at for at, text in enumerate(lines.texts) if at and _is_parameters(text)]
    sections = [
        Section(
            (words_in(lines.texts[at - 1]) or [""])[0],
            lines.places[at],
            lines.texts[at],
            lines[at + 1 : end - 1],
        )
        for at, end in itertools.pairwise([*starts, len(lines) + 1])
    ]
    firsts = [words_in(text) for section in sections for text in section.rows.texts[:1]]
    return sections if any(len(words) > 2 and words[0] == "1" for words in firsts) else []


def _chosen(path: Path, sections: list[Section], keyword: str | None) -> Section:
    keywords = list(dict.fromkeys(section.keyword[:40] for section in sections))
    if keyword is None and len(keywords) > 1:
        listed = ", ".join(keywords[:_MOST_LISTED]) + ", ..." * (len(keywords) > _MOST_LISTED)
        raise InputError(f'{path} has the sections {listed}. Choose one, as in dataset = "{keywords[0]}".')
    found = [section for section in sections if keyword in (None, section.keyword)]
    if not found:
        raise InputError(
            f"{path} has no section {keyword}. {suggestion(str(keyword), keywords[:_MOST_LISTED])}"
        )
    first = found[0]
    for other in found[1:]:
        if (other.parameters, other.rows.texts) != (first.parameters, first.rows.texts):
            raise InputError(
                f"{path}, lines {first.place} and {other.place}: two different sections are named "
                f"{first.keyword[:40]}. pair_write appends to its file, so delete the file and write it again."
            )
    return first


def _parameters(path: Path, section: Section, separator: str) -> dict[str, list[float]]:
    text = section.parameters
    words, found = list(filter(None, split(text, separator if separator in text else " "))), {}
    while words:
        name, count = words[0], _PARAMETERS.get(words[0], 0)
        numbers = [read_number(word, "," if "," in word else ".") for word in words[1 : 1 + count]]
        found[name] = [number for number in numbers if number is not None and abs(number) < 1e150]
        if not count or len(found[name]) != count:
            raise InputError(
                f"{path}, line {section.place}: {text.strip()[:60]!r} does not describe a table of pairs. "
                "Write N and the number of rows, and perhaps R or RSQ with the first and the last r."
            )
        words = words[1 + count :]
    if "BITMAP" in found:
        raise InputError(
            f"{path}, line {section.place}: a BITMAP table is not read. Write it with pair_write's style r or rsq."
        )
    return found


def _rows(path: Path, section: Section, separator: str, count: float) -> Table:
    indices = [(words_in(text) or [""])[0] for text in section.rows.texts]
    if len(indices) != count or count < 2 or not counts_from(indices, 1):
        raise InputError(
            f"{path}, line {section.place}: {len(indices)} rows follow, but they should count from 1 to "
            f"N = {count:g}, which is at least 2. Check that the section is whole."
        )
    table = make_table(path, section.rows, separator, [])
    if len(table.columns) not in (3, 4):
        raise InputError(
            f"{path}, line {table.lines[0]}: each row should hold an index, r, the energy and the force."
        )
    return table


def read_section(path: Path, sections: list[Section], keyword: str | None) -> tuple[np.ndarray, str]:
    """[r or energy][row], and the section in words. As in LAMMPS, R and RSQ overrule the r of the rows."""
    section = _chosen(path, sections, keyword)
    separator = find_separator(section.rows)
    parameters = _parameters(path, section, separator)
    table = _rows(path, section, separator, parameters.get("N", [0])[0])
    listed, energy = table.numbers(table.columns[1:3]).T
    r, part = listed, f"section {section.keyword[:40]}"
    for name, power in (("R", 1), ("RSQ", 2)):
        if name in parameters:
            first, last = parameters[name]
            r = np.linspace(first**power, last**power, len(listed)) ** (1 / power)
    if not (r[0] >= 0 and (np.diff(r) > 0).all()):
        raise InputError(
            f"{path}, line {section.place}: r must start at 0 or more, and rise from row to row."
        )
    if (abs(r - listed) > 0.5 * np.gradient(r)).any():
        part += f", with r from line {section.place} as in LAMMPS, although its rows give other r"
    return np.array([r, energy]), part
