"""The bits of the default generator, in the order in which neighbouring trajectories, faces and steps draw them."""

import contextlib
import shutil
import subprocess

import numba
import numpy as np
import pytest

from fddft_mpi.random.generators import seeded, xoshiro_words
from fddft_mpi.simd.memory import pointer
from fddft_mpi.simd.vectors import lane_numbers, splat
from tests.support.draws import stream_of

# Every test that dieharder rates as good. Of those that come in families, the members in brackets.
SINGLE = [0, 1, 2, 3, 4, 8, 9, 10, 11, 12, 13, 15, 16, 17, 100, 101, 102, 204, 205, 206, 207, 208, 209]
FAMILIES = {200: (1, 4, 8), 201: (2, 5), 202: (2, 5), 203: (0, 15)}
TESTS = [(number, 0) for number in SINGLE] + [
    (number, n) for number, members in FAMILIES.items() for n in members
]

pytestmark = pytest.mark.skipif(not shutil.which("dieharder"), reason="needs the program dieharder")


@numba.njit
def fill_words(stream, out, first_step):
    """`out` is [step][block][words]."""
    for step in range(out.shape[0]):
        for block in range(out.shape[1]):
            places = lane_numbers() + 16 * block if stream.grid.lanes == 1 else splat(0)
            state = seeded(stream, places, first_step + step, 0, 0, 1)
            xoshiro_words(state, pointer(out[step, block]), 0, out.shape[2])


def verdicts(fill, shape, number, members):
    """Where a result is weak, dieharder adds samples until it has passed or failed."""
    command = ["dieharder", "-g", "200", "-d", str(number), "-n", str(members), "-k", "2", "-Y", "1"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        words, step = np.empty(shape, np.float32), 0
        with contextlib.suppress(BrokenPipeError):
            while True:
                fill(words, step)
                process.stdin.write(words.data)
                step += len(words)
        rows = [line.split("|") for line in process.stdout.read().decode().splitlines()]
    return [row[-1].strip() for row in rows if row[-1].strip() in ("PASSED", "WEAK", "FAILED")]


@pytest.mark.parametrize(("number", "members"), TESTS)
@pytest.mark.parametrize(
    ("kind", "lanes", "shape"),
    [("xoshiro-small", 16, (256, 1, 40 * 16)), ("xoshiro-large", 1, (32, 4, 1024))],
)
def test_the_bits_pass(kind, lanes, shape, number, members):
    stream = stream_of(kind, lanes)
    stream.trajectories[:] = np.arange(16) if lanes > 1 else 0
    found = verdicts(lambda words, step: fill_words(stream, words, step), shape, number, members)
    assert found[-1] == "PASSED" and "FAILED" not in found


def test_lanes_that_share_a_trajectory_fail():
    stream = stream_of("xoshiro-small", 16)
    stream.trajectories[:] = np.arange(16) // 2
    assert "FAILED" in verdicts(lambda words, step: fill_words(stream, words, step), (256, 1, 640), 202, 2)
