"""The binomial and Poisson samplers, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from fddft_mpi.engines.fields.assembly import assemble
from fddft_mpi.random import counts
from fddft_mpi.random.streams import place_of, uniform_pair
from fddft_mpi.simd.compiling import kernel
from fddft_mpi.simd.memory import load, pointer, store
from fddft_mpi.simd.vectors import WIDTH, splat
from tests.support.cases import make_case, plan_of
from tests.support.checks import FALSE_ALARM

DRAWS = 2**19
BINOMIALS = [(1, 0.5), (3, 1e-3), (7, 0.93), (79, 0.5), (80, 0.5), (200, 0.7), (1e6, 3e-5), (1e6, 5e-5)]
BINOMIALS += [(1e6, 0.3), (1e14, 1e-14), (1e14, 0.4)]
MEANS = [0.01, 1.0, 39.9, 40.0, 1e3, 1e12]


@kernel
def fill(stream, out, trials, p):
    """Poisson draws of mean `trials` if `p` is negative."""
    chance, log_of_rest = counts.chance_of(splat(p), splat(1 - p))
    for i in range(0, len(out), WIDTH):
        place = place_of(stream, i)
        (u, _), n = uniform_pair(stream, place, 0, 0), load(pointer(trials), i)
        if p < 0:
            store(pointer(out), i, counts.poisson(stream, place, 0, 0, u, n))
        else:
            store(pointer(out), i, counts.binomial(stream, place, 0, 0, u, n, chance, log_of_rest))


@kernel
def hat_and_target(n, p, u, out):
    for i in range(0, len(u), WIDTH):
        mode, hat = counts.poisson_hat(splat(n)) if p < 0 else counts.binomial_hat(splat(n), splat(p))
        k, height = counts.propose(mode, hat, load(pointer(u), i))
        if p < 0:
            target = counts.poisson_log_ratio(splat(n), k)
        else:
            target = counts.binomial_log_ratio(splat(n), splat(p), mode, k)
        store(pointer(out), i, k)
        store(pointer(out), len(u) + i, height)
        store(pointer(out), 2 * len(u) + i, target)


@pytest.fixture(scope="module")
def draw():
    stream = assemble(plan_of(make_case(noise="hopping")), 1, []).batch.stream

    def drawn(trials, p):
        trials = np.full(DRAWS, float(trials)) if np.isscalar(trials) else trials
        out = np.empty(len(trials))
        fill(stream, out, trials, p)
        return out

    return drawn


def fit(drawn, law):
    """The p-value of χ², in up to 100 bins that reach into both tails."""
    edges = np.unique(np.floor(law.mean() + law.std() * np.linspace(-5, 5, 100)))
    edges = edges[(law.cdf(edges) * len(drawn) > 10) & (law.sf(edges) * len(drawn) > 10)]
    observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(edges) + 1)
    return stats.chisquare(observed, len(drawn) * np.diff(np.r_[0, law.cdf(edges), 1])).pvalue


def binomial_law(n, p):
    """Before 1.17, SciPy's is wrong for huge counts, where the normal law is within 1e-6 of the true one."""
    variance = n * p * (1 - p)
    return stats.norm(n * p - 0.5, np.sqrt(variance)) if variance > 1e12 else stats.binom(n, p)


@pytest.mark.parametrize(("n", "p"), BINOMIALS)
def test_binomial_draws_have_the_exact_distribution(draw, n, p):
    drawn = draw(n, p)
    assert np.array_equal(drawn, drawn.round().clip(0, n))
    assert fit(drawn, binomial_law(n, p)) > FALSE_ALARM / len(BINOMIALS)
    assert fit(drawn, binomial_law(n, p + 0.02 * np.sqrt(p * (1 - p) / n))) < FALSE_ALARM / len(BINOMIALS)


@pytest.mark.parametrize("mean", MEANS)
def test_poisson_draws_have_the_exact_distribution(draw, mean):
    drawn = draw(mean, -1.0)
    assert np.array_equal(drawn, drawn.round().clip(0))
    assert fit(drawn, stats.poisson(mean)) > FALSE_ALARM / len(MEANS)
    assert fit(drawn, stats.poisson(mean + 0.02 * np.sqrt(mean))) < FALSE_ALARM / len(MEANS)


def test_certain_draws(draw):
    trials = np.arange(16.0) ** 9
    assert not draw(trials, 0.0).any()
    assert np.array_equal(draw(trials, 1.0), trials)


@pytest.mark.parametrize("p", [-1.0, 0.3])
def test_a_draw_does_not_depend_on_the_other_lanes(draw, p):
    sizes, picks = [0.0, 1.0, 30.0, 500.0], np.random.default_rng(0).integers(4, size=4096)
    alike = [draw(np.full(len(picks), size), p) for size in sizes]
    assert np.array_equal(draw(np.take(sizes, picks), p), np.choose(picks, alike))


@pytest.mark.parametrize("p", [-1.0, 0.5, 0.37, 0.1, 1e-3])
def test_rejection_aims_at_the_exact_distribution_from_under_its_hat(p):
    """Together these make the method exact, far beyond what sampling could show."""
    u = (np.arange(2**13) + 0.5) / 2**13
    for mean in np.r_[np.linspace(counts.LARGE_MEAN, 60, 30), np.geomspace(60, 1e5, 20)]:
        n, out = mean if p < 0 else np.ceil(mean / p), np.empty((3, len(u)))
        hat_and_target(n, p, u, out)
        k, height, target = out[:, (out[0] >= 10) & (out[0] <= (3 * n if p < 0 else n - 10))]
        law = stats.poisson(n) if p < 0 else stats.binom(n, p)
        unit = 1 / np.sqrt(2 * np.pi * n) if p < 0 else law.pmf(np.floor((n + 1) * p))
        seen = target > -50
        np.testing.assert_allclose(target[seen], np.log(law.pmf(k[seen]) / unit), atol=1e-8)
        assert 0.9 < np.exp(target - np.log(height)).max() < 1
