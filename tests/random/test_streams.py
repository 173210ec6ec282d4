import numba
import numpy as np
import pytest
from scipy import stats

from fddft_mpi.engines.fields.stepper import Stepper
from fddft_mpi.random import streams
from fddft_mpi.simd.memory import pointer
from fddft_mpi.simd.vectors import cast, lane, splat
from fddft_mpi.stepping import positivity
from tests.support.cases import make_case, plan_of
from tests.support.checks import FALSE_ALARM, assert_within_errors


@numba.njit
def threefry(counter, key):
    a, b = cast(splat(counter[0]), np.uint32), cast(splat(counter[1]), np.uint32)
    c, d = cast(splat(counter[2]), np.uint32), cast(splat(counter[3]), np.uint32)
    return [lane(word, 5) for word in streams.threefry(a, b, c, d, key[0], key[1], key[2], key[3])]


@numba.njit
def fill(batch, out, step, axis, purpose, node):
    batch.fill_normals(batch, pointer(out), len(out), step, axis, 0, purpose, node)


def normals(count=2**18, *, seed=0, trajectory=0, step=0, axis=0, purpose=0, node=1):
    batch = Stepper(make_case(seed=seed, positivity="bridge")).stream
    batch.trajectories[:] = trajectory
    out = np.empty(count, np.float32)
    fill(batch, out, step, axis, purpose, node)
    return out.astype(float)


# The threefry4x32 vectors of 20 rounds that Random123 publishes.
@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ("0 0 0 0", "0 0 0 0", "9c6ca96a e17eae66 fc10ecd4 5256a7d8"),
        ("ffffffff " * 4, "ffffffff " * 4, "2a881696 57012287 f6c7446e a16a6732"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            "a4093822 299f31d0 082efa98 ec4e6c89",
            "59cd1dbb b8879579 86b5d00c ac8b6d84",
        ),
    ],
)
def test_known_answers(counter, key, expected):
    counter, key, expected = ([int(word, 16) for word in text.split()] for text in (counter, key, expected))
    assert threefry(np.array(counter), np.array(key)) == expected


def test_draws_are_box_muller_of_their_address():
    seed, step = 2**40 + 3, 2**33 + 5
    drawn = normals(128, seed=seed, trajectory=9, step=step, axis=2, purpose=1, node=6)
    words = np.array(
        [threefry(np.array([group, 9, 5, 2]), np.array([3, 2**8, 4 + 2, 6])) for group in range(32)]
    )
    radial, angular = words.reshape(-1, 2).T.astype(np.uint32)
    radius = np.sqrt(-2 * np.log((radial % 2**31 + 0.5) / 2**31)) * np.where(radial >> 31, -1, 1)
    angle = angular.view(np.int32) * np.pi / 2**32
    np.testing.assert_allclose(
        drawn, np.c_[radius * np.cos(angle), radius * np.sin(angle)].ravel(), atol=3e-6
    )


def test_sixteen_lanes_draw_what_one_lane_draws():
    batch = plan_of(make_case()).propagator().batch.stream
    batch.trajectories[:] = 100 + np.arange(16)
    out = np.empty(64 * 16, np.float32)
    fill(batch, out, 3, 0, 0, 1)
    for place in (0, 7, 15):
        np.testing.assert_array_equal(out[place::16], normals(64, trajectory=100 + place, step=3))


def test_moments_and_tails():
    draws = normals(2**24)
    powers = np.arange(1, 7)
    truth = np.array([stats.norm.moment(n) for n in powers])
    spread = np.sqrt([stats.norm.moment(2 * n) for n in powers] - truth**2)
    moments = [moment.mean() for moment in np.cumprod(np.broadcast_to(draws[: 2**22], (6, 2**22)), axis=0)]
    assert_within_errors(moments, spread / 2**11, truth, detects=0.01)
    edges = np.array([1, 2, 3, 4, 4.5])
    expected = len(draws) * stats.norm.sf(edges)
    for tail in (draws, -draws):
        assert_within_errors(
            [(tail > edge).sum() for edge in edges], np.sqrt(expected), expected, detects=0.01
        )
    assert stats.kstest(draws[: 2**20], "norm").pvalue > FALSE_ALARM


def assert_independent(one, other):
    """Their ranks fill a 16 × 16 table evenly, and neither they nor their squares correlate."""
    table = np.histogram2d(stats.norm.cdf(one), stats.norm.cdf(other), 16, [[0, 1]] * 2)[0]
    assert stats.chisquare(table.ravel()).pvalue > FALSE_ALARM / 10
    correlations = [np.corrcoef(one**n, other**n)[0, 1] for n in (1, 2)]
    assert_within_errors(correlations, len(one) ** -0.5, 0.0, detects=None)


@pytest.mark.parametrize("apart", [1, 2, 3, 4, 16, 64])
def test_faces_are_independent(apart):
    pairs = normals(3 * 2**18).reshape(-1, 2, apart)
    assert_independent(pairs[:, 0].ravel(), pairs[:, 1].ravel())


@pytest.mark.parametrize(
    "change",
    [
        {"step": 1},
        {"step": 2**32},
        {"trajectory": 1},
        {"seed": 1},
        {"seed": 2**32},
        {"axis": 1},
        {"purpose": 1},
        {"node": 2},
    ],
)
def test_neighbouring_addresses_are_independent(change):
    assert_independent(normals(), normals(**change))


def test_the_next_seed_is_not_the_next_trajectory():
    assert_independent(normals(seed=1), normals(trajectory=1))


def test_the_test_of_independence_can_fail():
    one, other = normals(), normals(step=1)
    with pytest.raises(AssertionError):
        assert_independent(one, 0.02 * one + other)


@numba.njit
def split(batch, node):
    positivity.split_increment(batch, batch.later_halves, 0, node)


def test_bridged_increments_have_the_right_law_and_sum():
    batch = Stepper(make_case(cells=2**17, positivity="bridge")).gaussian
    cells = batch.grid.cell_slots
    whole = batch.stream.draws[cells] = normals(2**17)
    split(batch, 1)
    early, late = batch.stream.draws[cells].astype(float), batch.later_halves[cells].astype(float)
    # The draws have unit variance, so an increment over h/2 is √(h/2) times one.
    np.testing.assert_allclose((early + late) / np.sqrt(2), whole, atol=2e-6)
    assert_independent(early, late)
    assert stats.kstest(late, "norm").pvalue > FALSE_ALARM
    wander = early / np.sqrt(2) - whole / 2
    assert_within_errors(wander.var(), 0.25 * np.sqrt(2 / len(wander)), 0.25)
    assert_independent(2 * wander, whole)
