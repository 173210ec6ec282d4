import itertools

import pytest
from hypothesis import settings

import fddft_mpi as fd

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def run(tmp_path):
    """Runs a case in this process, into a new file each time."""
    numbers = itertools.count()
    return lambda case, **options: fd.run(case, tmp_path / f"run{next(numbers)}.h5", quiet=True, **options)
