"""The bits of the default generator, in the order in which neighbouring trajectories, faces and steps draw them."""

import contextlib
import shutil
import subprocess

import numba
import numpy as np
import pytest
from scipy import spatial, stats

from fddft_mpi.random.generators import seeded, xoshiro_words
from fddft_mpi.simd.memory import pointer
from fddft_mpi.simd.vectors import lane_numbers, splat
from tests.support.checks import FALSE_ALARM, assert_within_errors
from tests.support.draws import stream_of

# Every test that dieharder rates as good. Of those that come in families, the members in brackets.
SINGLE = [0, 1, 2, 3, 4, 8, 9, 10, 11, 12, 13, 15, 16, 17, 100, 101, 102, 204, 205, 206, 207, 208, 209]
FAMILIES = {200: (1, 4, 8), 201: (2, 3), 202: (2, 5), 203: (0, 15)}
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


ORDERS = pytest.mark.parametrize(
    ("kind", "lanes", "shape"),
    [("xoshiro-small", 16, (256, 1, 40 * 16)), ("xoshiro-large", 1, (32, 4, 1024))],
)


def filler(kind, lanes):
    stream = stream_of(kind, lanes)
    stream.trajectories[:] = np.arange(16) if lanes > 1 else 0
    return lambda words, step: fill_words(stream, words, step)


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
@ORDERS
def test_the_bits_pass(kind, lanes, shape, number, members):
    found = verdicts(filler(kind, lanes), shape, number, members)
    assert found[-1] == "PASSED" and "FAILED" not in found


@ORDERS
def test_points_in_five_dimensions_come_as_close_as_they_should(kind, lanes, shape):
    """Dieharder's test 201, on a torus. Its own cube loses 3% of the closest pairs at its faces, so given enough
    samples it fails any generator. Here the volume of the ball that a pair spans is exactly uniform."""
    fill, words, reach, points = filler(kind, lanes), np.empty(shape, np.float32), 0.035, 10_000
    each_ball, volumes, nearest = points * (points - 1) / 2 * 8 * np.pi**2 / 15, [], []
    for step in range(0, 600 * len(words), len(words)):
        fill(words, step)
        for cloud in words.view(np.uint32).ravel()[: 10 * points].reshape(2, points, 5) / 2.0**32:
            pairs = spatial.KDTree(cloud, boxsize=1.0).query_pairs(reach, output_type="ndarray")
            apart = (cloud[pairs[:, 0]] - cloud[pairs[:, 1]] + 0.5) % 1 - 0.5
            volumes.append(each_ball * np.linalg.norm(apart, axis=1) ** 5)
            nearest.append(volumes[-1].min())
    volumes, expected = np.concatenate(volumes), len(nearest) * each_ball * reach**5
    chances = (
        stats.kstest(nearest, "expon").pvalue,
        stats.kstest(volumes / (each_ball * reach**5), "uniform").pvalue,
    )
    print(
        f"{len(volumes)} close pairs of {expected:.0f} ± {expected**0.5:.0f}; p = {chances[0]:.2f}, {chances[1]:.2f}"
    )
    assert_within_errors(len(volumes), expected**0.5, expected, detects=0.06)
    assert min(chances) > FALSE_ALARM


def test_lanes_that_share_a_trajectory_fail():
    stream = stream_of("xoshiro-small", 16)
    stream.trajectories[:] = np.arange(16) // 2
    assert "FAILED" in verdicts(lambda words, step: fill_words(stream, words, step), (256, 1, 640), 202, 2)
