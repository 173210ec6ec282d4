"""Any bytes are a finite field of the grid's shape, or are refused. The first byte picks the grid and `column`."""

import itertools
from pathlib import Path

import numpy as np

from fddft_mpi.readers.tables.layouts import read_table
from fddft_mpi.readers.text import decode
from tests.fuzz.harness import fuzz
from tests.readers import test_columns, test_text_fields

GRIDS = [test_columns.LINE, test_columns.SQUARE, *(test_text_fields.centres(*n) for n in ([3], [2, 1, 2]))]
OPTIONS = list(itertools.product(GRIDS, [None, 1, 2, 3, 4, "rho"]))


def target(data: bytes) -> None:
    centres, column = OPTIONS[sum(data[:1]) % len(OPTIONS)]
    path = Path("field.txt")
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
    }
    return [
        bytes([option]) + (case if isinstance(case, str) else case[0]).encode()
        for test, options in tests.items()
        for case in test.pytestmark[0].args[1]
        for option in options
    ]


if __name__ == "__main__":
    fuzz("tables", target, seeds(), "fddft_mpi.readers")
