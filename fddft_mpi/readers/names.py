"""What the name of a column or a dimension says about it."""

import re

_LENGTHS = r"[numcµμ]?m|å|a|ang(?:strom)?s?|bohr|sigma|σ"
_PLACES = r"pos(?:ition)?|coord(?:inate)?s?|cent(?:re|er)s?|axis"
_AXIS = re.compile(rf"(?:(?:{_PLACES})[ _-]?|\w+\.)?([xyz])(?:[ _-](?:{_LENGTHS}|{_PLACES})|pos|coord)?")
_COORDINATE = re.compile(r"r|pos(ition)?|coord(inate)?|radius|dist(ance)?|height|depth")
_VALUE = re.compile(r"values?|rho|ρ|dens(ity)?|conc(entration)?|[uv](_?ext)?|potential|energy|solid|mask")
_ERROR = re.compile(r"(.*[ _.])?(err(or)?s?|std(ev|err)?|sd|sem?|sigma|uncertainty|variance|dy)|der_.*")
_LABEL = re.compile(r"index|idx|id|row|cell|bin|chunk|origid|no\.?|unnamed: 0")
_NOTE = re.compile(r"(note|comment|remark|unit)s?|date|source")
_UNIT = re.compile(rf"[(\[].*[)\]]|{_LENGTHS}|k_?b?t|ev|[-–1]|a\.u\.|(1|{_LENGTHS}|kj|kcal|k?g|mol)[/^].*")


def bare(name: str) -> str:
    """In lower case, and without its unit, as in "X (nm)" and "x/nm"."""
    return re.split(r"[(\[/]", name, maxsplit=1)[0].strip().lower()


def axis_of(name: str) -> str | None:
    found = _AXIS.fullmatch(bare(name))
    return found[1] if found else None


def is_coordinate(name: str) -> bool:
    return bool(axis_of(name) or _COORDINATE.fullmatch(bare(name)))


def is_value(name: str) -> bool:
    return bool(_VALUE.fullmatch(bare(name)))


def is_error(name: str) -> bool:
    return bool(_ERROR.fullmatch(bare(name)))


def is_label(name: str) -> bool:
    return bool(_LABEL.fullmatch(bare(name)))


def is_note(name: str) -> bool:
    return bool(_NOTE.fullmatch(bare(name)))


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell.lower()))
