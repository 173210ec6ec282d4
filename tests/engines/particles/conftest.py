import functools

import pytest


@pytest.fixture
def particles(run):
    return functools.partial(run, source="particles")
