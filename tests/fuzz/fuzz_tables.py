"""Any bytes are a finite field of the grid's shape, or a finite function of r, or are refused.

The first byte picks the reader, and its grid, `column` and `dataset`.
"""

import itertools
from pathlib import Path

import numpy as np

from fddft_mpi.readers.tables.layouts import read_table
from fddft_mpi.readers.tables.radial import read_radial
from fddft_mpi.readers.text import decode
from tests.fuzz.harness import fuzz
from tests.readers import test_columns, test_pair_tables, test_text_fields

GRIDS = [test_columns.LINE, test_columns.SQUARE, *(test_text_fields.centres(*n) for n in ([3], [2, 1, 2]))]
OPTIONS = list(itertools.product(GRIDS, [None, 1, 2, 3, 4, "rho"]))
RADIAL_OPTIONS = [(None, None), ("U", None), (None, 2), (None, 3), (None, "u")]


def _radial(path: Path, text: str, keyword: str | None, column: str | int | None) -> None:
    points, _ = read_radial(path, text, keyword, column)
    r, _ = points
    assert np.isfinite(points).all()
    assert len(r) > 1
    assert r[0] >= 0
    assert (np.diff(r) > 0).all()


def target(data: bytes) -> None:
    option, path = sum(data[:1]) % (len(OPTIONS) + len(RADIAL_OPTIONS)), Path("field.txt")
    if option >= len(OPTIONS):
        return _radial(path, decode(data[1:], path), *RADIAL_OPTIONS[option - len(OPTIONS)])
    centres, column = OPTIONS[option]
    values = read_table(path, decode(data[1:], path), column, centres).values
    assert values.shape == tuple(map(len, centres))
    assert np.isfinite(values).all()


def seeds() -> list[bytes]:
    """The tables of the tests, each on its own grid."""
    tests = {
        test_columns.test_one_profile: (0, 2, 4),
        test_columns.test_refusals: (0, 2),
        test_columns.test_one_square: (6,),
        test_text_fields.test_spellings_of_one_field: (12,),
        test_text_fields.test_refusals: (12,),
        test_pair_tables.test_spellings_of_one_table: (len(OPTIONS), len(OPTIONS) + 1),
        test_pair_tables.test_refusals: (len(OPTIONS), len(OPTIONS) + 3),
    }
    return [
        bytes([option]) + (case if isinstance(case, str) else case[0]).encode()
        for test, options in tests.items()
        for case in test.pytestmark[0].args[1]
        for option in options
    ]


if __name__ == "__main__":
    fuzz("tables", target, seeds(), "fddft_mpi.readers")
