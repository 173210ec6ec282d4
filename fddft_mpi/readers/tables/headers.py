"""Finds the names of the columns among the titles, units and comments above a table."""

import re
from dataclasses import dataclass

from fddft_mpi.readers import names
from fddft_mpi.readers.tables.numerals import is_number
from fddft_mpi.readers.tables.rows import Lines, are_units, separator_in, split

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


def find_header(titles: Lines, comments: Lines, separator: str, width: int) -> Header | None:
    """The nearest line of words that is not one of units. It may yet prove to be a title."""
    plain, commented = (
        [
            Header(words, place, lines is comments)
            for place, text in lines[-_REACH:]
            if re.search(r"\w", text) and (words := words_of(text, separator, width))
        ][::-1]
        for lines in (titles, comments)
    )
    commented = [one for one in commented if not all(map(is_number, one.words))]
    fitting = [one for one in commented if len(one.words) == width]
    for group in (plain, fitting):
        for nearer, one in enumerate(group):
            if one.names_coordinate and (
                one.is_certain or all(are_units(other.words) for other in group[:nearer])
            ):
                return one
    others = [*plain, *(one for one in commented[:2] if one in fitting), *commented[:1]]
    return next((one for one in others if not are_units(one.words)), plain[0] if plain else None)
