"""The lines of a plain or gzipped dump, counted, and never more than a few at a time."""

import contextlib
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from fddft_mpi.errors import InputError
from fddft_mpi.readers.text import encoding_of

_GZIP_MARK = b"\x1f\x8b"
_PADDING = "\ufeff\x1a\0"  # a byte-order mark, the end mark of DOS, and what a crash leaves on a disk
# A spreadsheet has given each word a cell, or kept each line in the first cell of its row.
_WORD_CELLS = re.compile(r'"?ITEM:"?([,;])', re.IGNORECASE)
_LINE_CELLS = re.compile(r'"?ITEM: \w+"?([,;])|"ITEM: \w+"', re.IGNORECASE)


def _in_words(line: str, separator: str) -> str:
    """A row whose cell held a decimal comma gains a word or keeps the comma, and is refused either way."""
    return line.replace(separator, " ").replace('"', "")


def _out_of_cells(text: Iterator[str], first_item: str) -> Iterator[str]:
    by_words = _WORD_CELLS.match(first_item)
    found = by_words or _LINE_CELLS.match(first_item)
    if not found:
        return text
    separator = found[1] or ","
    first_cell = re.compile(rf'"([^"\n]*)"|([^{separator}\n]*)')

    def plain(line: str) -> str:
        if by_words:
            return _in_words(line, separator)
        return "".join(first_cell.findall(line)[0]) + "\n" * line.endswith("\n")

    return map(plain, text)


class Lines:
    def __init__(self, path: Path, text: Iterator[str]) -> None:
        self.path, self.number, self.gzip_is_cut = path, 0, False
        self._lines = self._until_cut(text)

    def _until_cut(self, text: Iterator[str]) -> Iterator[str]:
        try:
            yield from text
        except EOFError:
            self.gzip_is_cut = True

    def take(self, count: int) -> list[str]:
        lines = list(itertools.islice(self._lines, count))
        self.number += len(lines)
        return lines

    def next_words(self) -> list[str] | None:
        """Of the next line that has any. None at the end of the file, and none for a line that is cut off."""
        for line in self._lines:
            self.number += 1
            if words := line.strip(_PADDING).split():
                return words if line.endswith("\n") else []
        return None

    def fault(self, text: str, number: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {number or self.number}: {text}")


@contextlib.contextmanager
def open_lines(path: Path) -> Iterator[Lines]:
    with contextlib.ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is a folder or a pipe. Name the dump files: each is read twice.")
            raw = stack.enter_context(path.open("rb"))
            data = stack.enter_context(gzip.open(raw)) if raw.peek(2).startswith(_GZIP_MARK) else raw
            start = data.read(4096)
            data.seek(0)
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or "its gzip data are cut off or damaged"
            raise InputError(f"Cannot read {path}: {cause}. Check the file, or leave it out.") from None
        first_item = re.search('"?ITEM:.*', start.decode(encoding_of(start), "replace"), re.IGNORECASE)
        if not first_item:
            raise InputError(
                f"{path} is {'not a LAMMPS text dump' if start else 'empty'}. Give files that `dump atom` or "
                "`dump custom` wrote, plain or gzipped."
            )
        text = stack.enter_context(io.TextIOWrapper(data, encoding_of(start), "replace"))
        lines = Lines(path, _out_of_cells(text, first_item[0]))
        try:
            yield lines
        except (gzip.BadGzipFile, zlib.error) as error:
            raise lines.fault(f"the gzip data are damaged ({error}). Copy the file again.") from None
        except OSError as error:
            raise lines.fault(f"reading failed ({error.strerror}). Check the disk, and try again.") from None
