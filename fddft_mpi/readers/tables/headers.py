"""Finds the names of the columns among the titles, units and comments above a table."""

import re
from dataclasses import dataclass

from fddft_mpi.readers import names
from fddft_mpi.readers.tables.numerals import is_number
from fddft_mpi.readers.tables.rows import Lines, are_units, separator_in, split

_PROSE = re.compile(
    r"(?i)vs\.?|versus|against|along|and|at|by|for|from|in|of|on|over|per|the|to|with|profile|="
)
_REACH = 4  # lines above the numbers: names, long names, units, and a rule


@dataclass(frozen=True)
class Header:
    words: list[str]
    line: int
    in_comment: bool

    @property
    def names_coordinate(self) -> bool:
        return any(map(names.is_coordinate, self.words))

    @property
    def is_certain(self) -> bool:
        """No title or line of metadata looks like this."""
        known = [word for word in self.words if names.is_coordinate(word) or names.is_value(word)]
        return self.names_coordinate and len(known) > 1


def words_of(text: str, separator: str, width: int) -> list[str]:
    if separator != " " and (separator in text or width == 1):
        return split(text, separator)
    # numpy.savetxt writes its header with whatever separator the user typed.
    joined = re.sub(r"(?<=[^\s)\]]) [(\[][^()\[\]]*[)\]]", "", text)  # "x (nm)" is one name
    joined = re.sub(r"^\s*(?i:columns?|fields):|(?<!\S)\d+:(?=\w)", "", joined)
    ways = [split(joined, " "), re.split(r"\s{2,}|\t", text.strip())]
    if (own := separator_in(joined)) not in (None, " ", "\t"):
        ways.insert(0, split(joined, own or " "))
    return next((way for way in ways if len(way) == width > 1), ways[0])


def _is_prose(header: Header, text: str, separator: str) -> bool:
    """As "rho vs z" is, though it may have a word for each column."""
    if separator != " " and separator in text:
        return False
    spoken = any(_PROSE.fullmatch(word) or (header.in_comment and is_number(word)) for word in header.words)
    return spoken or (
        separator != " " and not header.in_comment and len(header.words) > 1 and not header.is_certain
    )


def _nearest(lines: Lines, in_comment: bool, separator: str, width: int) -> Header | None:
    """The last line of words that is not one of units, or a sure header above that."""
    candidates = []
    for place, text in reversed(list(lines[-_REACH:])):
        header = Header(words_of(text, separator, width), place, in_comment)
        is_row = in_comment and all(map(is_number, header.words))
        if re.search(r"\w", text) and header.words and not is_row and not _is_prose(header, text, separator):
            candidates.append(header)
    nearest = next((one for one in candidates if not are_units(one.words)), None)
    if nearest is None or nearest.names_coordinate:
        return nearest or (candidates[0] if candidates and not in_comment else None)
    widths = (width,) if in_comment else (width, width - 1)
    return next((one for one in candidates if one.is_certain and len(one.words) in widths), nearest)


def find_header(titles: Lines, comments: Lines, separator: str, width: int) -> Header | None:
    """It may yet prove to be a title."""
    plain, commented = _nearest(titles, False, separator, width), _nearest(comments, True, separator, width)
    if commented is None or (plain and plain.names_coordinate):
        return plain
    if any(place > commented.line and not are_units(split(text, separator)) for place, text in titles):
        return plain
    return commented if plain is None or len(commented.words) == width else plain
