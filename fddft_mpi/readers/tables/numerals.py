"""Numbers as programs and spreadsheets print them."""

import contextlib
import math
import re
from collections.abc import Iterable

import numpy as np

SPREADSHEET_ERROR = r"#(?:N/A|[A-Z]+(?:/0)?[!?])"
_MISSING = re.compile(rf"(?i:n/?a|null|none)|{SPREADSHEET_ERROR}|\*{{3,}}")
# Fortran writes 1.5D+03, and drops the letter from 1.5-103.
_FORTRAN = re.compile(r"([+-]?[\d.]+)[dD]([+-]?\d+)|([+-]?\d*\.\d+)([+-]\d{3})")
_NUMPY_REPR = re.compile(r"np\.(?:float|u?int)\d+\(([^()]+)\)")
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}((,\d{3})+\.\d*|([ '’]\d{3})+(\.\d*)?)"),
    ",": re.compile(r"[+-]?\d{1,3}((\.\d{3})+,\d*|([ '’]\d{3})+(,\d*)?)"),
}
_THOUSANDS_OR_DECIMALS = re.compile(r"[-−+]?[1-9]\d{0,2},\d{3}")


def read_number(cell: str, mark: str) -> float | None:
    """The value, if `mark` is the decimal mark. It is NaN for "n/a" and the like, and None for other text."""
    other = "," if mark == "." else "."
    if "_" in cell:
        return None
    if other not in cell:
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            pass
    cell = cell.replace("−", "-").replace("．", ".").removeprefix("'")
    if found := _NUMPY_REPR.fullmatch(cell):
        cell = found[1]
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{other} '’]", "", cell)
    if other in cell:
        return None
    cell = cell.replace(mark, ".")
    if found := _FORTRAN.fullmatch(cell):
        cell = "e".join(filter(None, found.groups()))
    try:
        return float(cell)
    except ValueError:
        return math.nan if _MISSING.fullmatch(cell) else None


def read_numbers(cells: list[str], mark: str) -> np.ndarray:
    """NaN where a cell is not a number."""
    whole = "".join(cells)
    if "_" not in whole and ("," if mark == "." else ".") not in whole:
        plain = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, plain), float, len(cells))
    return np.array([read_number(cell, mark) for cell in cells], float)


def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def with_decimal_comma(cells: Iterable[str]) -> list[str]:
    return [cell for cell in {cell for cell in cells if "," in cell} if read_number(cell, ",") is not None]


def may_be_thousands(cell: str) -> bool:
    """As "1,250" may."""
    return bool(_THOUSANDS_OR_DECIMALS.fullmatch(cell))
