import numba
import numpy as np
import pytest
from scipy import stats

from fddft_mpi.engines.fields.stepper import Stepper
from fddft_mpi.random import streams
from fddft_mpi.simd.memory import load, pointer
from fddft_mpi.simd.vectors import bit_set, cast, lane, splat
from fddft_mpi.stepping import positivity
from tests.support.cases import make_case
from tests.support.checks import FALSE_ALARM, assert_within_errors
from tests.support.draws import KINDS, fill, normals, stream_of


@numba.njit
def threefry(counter, key):
    a, b = cast(splat(counter[0]), np.uint32), cast(splat(counter[1]), np.uint32)
    c, d = cast(splat(counter[2]), np.uint32), cast(splat(counter[3]), np.uint32)
    return [lane(word, 5) for word in streams.threefry(a, b, c, d, key[0], key[1], key[2], key[3])]


@numba.njit
def threefry_12(counter, key):
    a, b = cast(splat(counter[0]), np.uint32), cast(splat(counter[1]), np.uint32)
    c, d = cast(splat(counter[2]), np.uint32), cast(splat(counter[3]), np.uint32)
    return [lane(word, 5) for word in streams.threefry_12(a, b, c, d, key[0], key[1], key[2], key[3])]


def xoshiro(state, count):
    """As its authors state it, one word at a time."""
    s, words = [int(word) for word in state], []

    def rotated(word, bits):
        return (word << bits | word >> 32 - bits) % 2**32

    for _ in range(count):
        words.append((rotated((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32)
        shifted = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotated(s[3], 11)
    return words


def box_muller(words):
    radial, angular = np.reshape(words, (-1, 2)).T.astype(np.uint32)
    radius = np.sqrt(-2 * np.log((radial % 2**31 + 0.5) / 2**31)) * np.where(radial >> 31, -1, 1)
    angle = angular.view(np.int32) * np.pi / 2**32
    return np.c_[radius * np.cos(angle), radius * np.sin(angle)].ravel()


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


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


ADDRESS = {"seed": 2**40 + 3, "step": 2**33 + 5, "trajectory": 9, "axis": 2, "purpose": 1, "node": 6}
KEY = np.array([3, 2**8, 4 + 2, 6])


def test_threefry_draws_are_box_muller_of_their_address():
    words = [threefry(np.array([group, 9, 5, 2]), KEY) for group in range(32)]
    np.testing.assert_allclose(normals("threefry", 128, **ADDRESS), box_muller(words), atol=3e-6)


def test_xoshiro_draws_are_box_muller_of_runs_that_their_address_seeds():
    assert xoshiro([1, 2, 3, 4], 4) == [641, 1573767, 3222811527, 3517856514]  # the reference code's

    def run(place, count):
        return box_muller(xoshiro(threefry_12(np.array([place, 9, 5, 2]), KEY), count))

    np.testing.assert_allclose(normals("xoshiro-small", 1280, **ADDRESS), run(0, 1280), atol=3e-6)
    blocks = np.reshape([run(place, 64) for place in range(16, 48)], (2, 16, 64)).swapaxes(1, 2)
    drawn = normals("xoshiro-large", 2048, first_slot=1024, **ADDRESS)
    np.testing.assert_allclose(drawn, blocks.ravel(), atol=3e-6)


@pytest.mark.parametrize("kind", ["threefry", "xoshiro-small"])
def test_sixteen_lanes_draw_what_one_lane_draws(kind):
    stream, out = stream_of(kind, lanes=16), np.empty(192 * 16, np.float32)
    stream.trajectories[:] = 100 + np.arange(16)
    fill(stream, out, 3, 0, 0, 0, 1)
    for place in (0, 7, 15):
        np.testing.assert_array_equal(out[place::16], normals(kind, 192, trajectory=100 + place, step=3))


@numba.njit
def count_beyond(stream, steps, edges):
    """Below −edge and above edge, over short runs as a solver draws them."""
    out, counts = np.empty(1024, np.float32), np.zeros((2, len(edges)), np.int64)
    for step in range(steps):
        stream.fill_normals(stream, pointer(out), len(out), step, 0, 0, 0, 1)
        for i in range(0, len(out), 16):
            if bit_set(abs(load(pointer(out), i)) > edges[0]):
                for draw in out[i : i + 16]:
                    for edge in range(len(edges)):
                        counts[int(draw > 0), edge] += abs(draw) > edges[edge]
    return counts


@pytest.mark.parametrize(("kind", "lanes"), [("xoshiro-small", 16), ("xoshiro-large", 1)])
def test_tails_to_five_and_a_half_standard_deviations(kind, lanes):
    stream, edges = stream_of(kind, lanes), np.array([4, 4.5, 5, 5.5])
    stream.trajectories[:] = np.arange(16) if lanes > 1 else 0
    counts, expected = count_beyond(stream, 2**22, edges), 2**32 * stats.norm.sf(edges)
    for tail in counts:
        assert_within_errors(tail, np.sqrt(expected), expected, detects=0.02)
    # The last edge alone would notice a tail of half the weight.
    assert_within_errors(counts[:, -1].sum(), np.sqrt(2 * expected[-1]), 2 * expected[-1], detects=0.5)


def test_moments_and_tails(kind):
    draws = normals(kind, 2**24)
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


@pytest.mark.parametrize("apart", [1, 2, 3, 4, 16, 32, 64, 1024])
def test_faces_are_independent(kind, apart):
    pairs = normals(kind, 3 * 2**18).reshape(-1, 2, apart)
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
def test_neighbouring_addresses_are_independent(kind, change):
    assert_independent(normals(kind), normals(kind, **change))


def test_the_next_seed_is_not_the_next_trajectory(kind):
    assert_independent(normals(kind, seed=1), normals(kind, trajectory=1))


@pytest.mark.parametrize("apart", ["step", "trajectory"])
def test_the_first_draws_of_neighbouring_runs_are_independent(apart):
    """They have had the least mixing."""
    stream, out = stream_of("xoshiro-small", lanes=16), np.empty((2**14, 4, 16), np.float32)
    stream.trajectories[:] = np.arange(16)
    for step, first in enumerate(out):
        fill(stream, first.reshape(-1), step, 0, 0, 0, 1)
    one, other = (out[::2], out[1::2]) if apart == "step" else (out[..., ::2], out[..., 1::2])
    assert_independent(one.ravel().astype(float), other.ravel().astype(float))


def test_the_test_of_independence_can_fail():
    one, other = normals("xoshiro-large"), normals("xoshiro-large", step=1)
    with pytest.raises(AssertionError):
        assert_independent(one, 0.02 * one + other)


@numba.njit
def split(batch, node):
    positivity.split_increment(batch, batch.later_halves, 0, node)


def test_bridged_increments_have_the_right_law_and_sum():
    batch = Stepper(make_case(cells=2**17, positivity="bridge")).gaussian
    cells = batch.grid.cell_slots
    whole = batch.stream.draws[cells] = normals("xoshiro-large", 2**17)
    split(batch, 1)
    early, late = batch.stream.draws[cells].astype(float), batch.later_halves[cells].astype(float)
    # The draws have unit variance, so an increment over h/2 is √(h/2) times one.
    np.testing.assert_allclose((early + late) / np.sqrt(2), whole, atol=2e-6)
    assert_independent(early, late)
    assert stats.kstest(late, "norm").pvalue > FALSE_ALARM
    wander = early / np.sqrt(2) - whole / 2
    assert_within_errors(wander.var(), 0.25 * np.sqrt(2 / len(wander)), 0.25)
    assert_independent(2 * wander, whole)
