"""Numbers as programs and spreadsheets print them."""

import math
import re
from collections.abc import Iterable

SPREADSHEET_ERROR = r"#(?:N/A|[A-Z]+(?:/0)?[!?])"
_MISSING = re.compile(rf"(?i:n/?a|null|none)|{SPREADSHEET_ERROR}|\*{{3,}}")
# Fortran writes 1.5D+03, and drops the letter from 1.5-103.
_FORTRAN = re.compile(r"([+-]?[\d.]+)[dD]([+-]?\d+)|([+-]?\d*\.\d+)([+-]\d{3})")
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


def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def with_decimal_comma(cells: Iterable[str]) -> list[str]:
    return [cell for cell in {cell for cell in cells if "," in cell} if read_number(cell, ",") is not None]


def may_be_thousands(cell: str) -> bool:
    """As "1,250" may."""
    return bool(_THOUSANDS_OR_DECIMALS.fullmatch(cell))
