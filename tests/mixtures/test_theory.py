"""The linear theory of mixtures, against closed forms, SciPy's solvers and runs."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import fddft_mpi as fd
from fddft_mpi.planning.mixtures.models import build_mixture
from fddft_mpi.theory.mixtures.predictions import pair_predictions
from fddft_mpi.theory.mixtures.stability import describe_stability
from fddft_mpi.theory.mixtures.uniform_mixture import OfPair, UniformMixture
from fddft_mpi.theory.prediction import STATIONARY
from fddft_mpi.theory.predictions import predictions
from fddft_mpi.transport.reactions.network import Network
from tests.support.cases import make_case
from tests.support.checks import assert_estimate, assert_within_errors
from tests.support.mixtures import GAUSSIAN, gaussian_spectrum, linear_theory

PHASES = 2 * np.pi * np.arange(5) / 8
SQUARES = 4 * np.sin(PHASES / 2) ** 2
TWO = {"a": {"density": 1000.0}, "b": {"density": 400.0, "diffusion": 0.5}}
SCHLOEGL = [([2], [3], 1e-4), ([3], [2], 2e-7), ([0], [1], 200.0), ([1], [0], 0.1)]


def chasing(towards, back):
    one_way = GAUSSIAN | {"reciprocal": False}
    return {"a": {"b": one_way | {"epsilon": towards}}, "b": {"a": one_way | {"epsilon": back}}}


def theories(case, times=()):
    return pair_predictions(case.settings, "fields", times)


def as_matrix(found, ask):
    return np.array([[ask(found[one, other][0]) for other in (0, 1)] for one in (0, 1)])


def reacting(reactions, densities, diffusions=(1.0, 1.0), **keys):
    species = {
        n: {"density": rho, "diffusion": d} for n, rho, d in zip("ab", densities, diffusions, strict=False)
    }
    network = Network(*map(np.array, zip(*reactions, strict=True)))
    return replace(build_mixture(make_case(species=species, **keys).settings), reactions=network)


def brusselator(b, **keys):
    """Its steady state is (1, b), where a uniform change grows at (b − 2)/2."""
    steps = [([0, 0], [1, 0], 1.0), ([1, 0], [0, 1], b), ([2, 1], [3, 0], 1.0), ([1, 0], [0, 0], 1.0)]
    return reacting(steps, (1.2, 1.0), **keys)


def number_after(words, text):
    return float(re.search(rf"{words} ([\d.e+-]*\d)", text)[1])


@pytest.mark.parametrize(
    ("towards", "back", "slower"), [(1e-4, 1e-4, 0.5), (4e-4, -3e-4, 0.5), (4e-4, 0.0, 1.0)]
)
def test_against_the_lyapunov_equation(towards, back, slower):
    """The last has a double eigenvalue with one eigenvector."""
    species = TWO | {"b": {"density": 400.0, "diffusion": slower}}
    pair = chasing(towards, back) if back else {"a": chasing(towards, 0)["a"]}
    found = theories(make_case(species=species, pair=pair, temperature=2.0, diffusion=1.0))
    response = gaussian_spectrum(1.0, 1.2, PHASES[1:])[:, None, None] * np.array([[0, towards], [back, 0]])
    settled, lagged = linear_theory((1000, 400), (1, slower), response, SQUARES[1:], (0, 0.7), 2.0)
    structure = as_matrix(found, lambda one: one.structure_factor(STATIONARY))
    np.testing.assert_allclose(structure[..., 1:], settled, atol=1e-4)
    assert not structure[..., 0].any()
    sizes = np.sqrt(np.einsum("aak,bbk->abk", settled, settled))
    np.testing.assert_allclose(
        as_matrix(found, lambda one: one.mode_correlation(0.7))[..., 1:], lagged / sizes, atol=1e-7
    )
    left = np.moveaxis(lagged, -1, 0) @ np.linalg.inv(np.moveaxis(settled, -1, 0))
    growing = settled - np.einsum("kab,bck,kdc->adk", left, settled, left)
    np.testing.assert_allclose(
        as_matrix(found, lambda one: one.structure_factor(0.7))[..., 1:], growing, atol=1e-4
    )


def test_a_run_of_a_chasing_pair_follows_it(run):
    times = {"end": 40.0, "equilibrate": 10.0, "step": 0.025, "sample_every": 0.25, "lags": 3}
    case = make_case(species=TWO, pair=chasing(4e-4, -3e-4), sample="poisson", trajectories=256, **times)
    results, found = run(case), theories(case)
    assert_estimate(
        results, "stationary_structure_factor", as_matrix(found, lambda one: one.structure_factor(STATIONARY))
    )
    assert_estimate(results, "spatial_correlation", as_matrix(found, lambda one: one.spatial_correlation()))
    early = as_matrix(found, lambda one: one.structure_factor(0.5))
    assert_estimate(results, "structure_factor", early, where=2, detects=0.5)
    in_time = np.moveaxis(as_matrix(found, lambda one: one.time_correlation(results["lag"])), -1, 0)
    assert_estimate(results, "time_correlation", in_time, where=np.s_[1:])
    with pytest.raises(AssertionError, match="z-scores"):
        assert_estimate(results, "time_correlation", in_time.swapaxes(1, 2), where=np.s_[1:])
    total = [found[one, one][0].particles_variance(0.5) for one in (0, 1)]
    assert_within_errors(
        results["particles_variance"][2], results["particles_variance_error"][2], total, detects=0.6
    )


def test_independent_species_have_their_own_exact_theories():
    found = theories(
        make_case(species=TWO | {"a": {"density": 1000.0, "potential": "cos(pi*x/4)"}}, step=0.01)
    )
    weights = np.exp(-np.cos(np.pi * (np.arange(8) + 0.5) / 4))
    np.testing.assert_allclose(found[0, 0][0].mean(STATIONARY), 1000 * weights / weights.mean())
    np.testing.assert_allclose(found[1, 1][0].structure_factor(1.0), 400 * -np.expm1(-SQUARES))
    assert not found[0, 1][0].structure_factor(STATIONARY).any()


@pytest.mark.parametrize(
    "keys", [{"x": "no-flux"}, {"potential": "sin(x)"}, {"force": 0.1}, {"temperature": "1 + t"}]
)
def test_a_mixture_that_is_not_uniform_gets_no_theory(keys):
    case = make_case(species=TWO, pair=chasing(1e-4, 1e-4), **keys)
    assert not theories(case)
    assert not predictions(case.settings, "fields", [])


def test_growing_waves_are_followed_only_while_they_are_small():
    equal = {name: {"density": 1000.0} for name in "ab"}
    found = theories(make_case(species=equal, model="custom", excess="0.002*a*b"))
    # a − b grows at k², and a + b dies away at 3k².
    apart, along = 1000 * np.expm1(2 * SQUARES * 0.2), -1000 / 3 * np.expm1(-6 * SQUARES * 0.2)
    np.testing.assert_allclose(found[0, 1][0].structure_factor(0.2), (along - apart) / 2)
    assert [found[0, 0][0].structure_factor(t) for t in (2.0, 1e6, STATIONARY)] == [None] * 3


def test_schloegl_reactions_about_the_state_that_they_reach():
    theory = OfPair(UniformMixture(reacting(SCHLOEGL, [700.0]), "none", [1.0]), 0, 0, "")
    np.testing.assert_allclose(theory.mean(STATIONARY), 1000, rtol=1e-7)
    np.testing.assert_allclose(
        theory.structure_factor(STATIONARY), (1000 * SQUARES + 300) / (SQUARES + 0.5), rtol=1e-6
    )
    assert theory.structure_factor(1.0) is None


@pytest.mark.parametrize("sample", ["none", "poisson"])
def test_what_reactions_conserve_keeps_the_variance_of_the_start(sample):
    """a ⇌ b shares out a fixed total binomially, and a Poisson total into two Poisson counts."""
    whole = UniformMixture(
        reacting([([1, 0], [0, 1], 3.0), ([0, 1], [1, 0], 1.0)], (100.0, 0.0)), sample, [0.3]
    )
    found = as_matrix(
        {(a, b): [OfPair(whole, a, b, "")] for a in (0, 1) for b in (0, 1)},
        lambda one: one.structure_factor(STATIONARY),
    )
    total = np.diag([25, 75]) if sample == "poisson" else 18.75 * np.array([[1, -1], [-1, 1]])
    np.testing.assert_allclose(found[..., 0], total, atol=1e-6)
    np.testing.assert_allclose(found[..., 2], np.diag([25, 75]), atol=1e-6)
    np.testing.assert_allclose(whole.mean(0.3)[0], 25 + 75 * np.exp(-1.2), rtol=1e-7)


def test_check_finds_the_fastest_wave_and_its_speed():
    attracted = GAUSSIAN | {"epsilon": -3e-4}
    pair = chasing(4e-4, -4e-4)
    pair["a"]["a"] = pair["b"]["b"] = attracted
    equal = {name: {"density": 1000.0} for name in "ab"}
    text = fd.check(make_case(cells=32, species=equal, pair=pair, step=0.01, end=0.02)).rows["uniform state"]
    phases = 2 * np.pi * np.arange(17) / 32
    rates = 4 * np.sin(phases / 2) ** 2 * (gaussian_spectrum(1000.0, 1.2, phases) * (3e-4 + 4e-4j) - 1)
    k, rate = phases[rates.real.argmax()], rates[rates.real.argmax()]
    assert "unstable" in text
    shown = [number_after(words, text) for words in ("wavelength", "rate", "speed", "period")]
    np.testing.assert_allclose(
        shown, [2 * np.pi / k, rate.real, rate.imag / k, 2 * np.pi / rate.imag], rtol=1e-3
    )


@pytest.mark.parametrize(("strength", "word"), [(0.00099, ": stable"), (0.00101, ": unstable")])
def test_the_spinodal_of_a_symmetric_pair(strength, word):
    equal = {name: {"density": 1000.0} for name in "ab"}
    text = describe_stability(
        build_mixture(make_case(species=equal, model="custom", excess=f"{strength}*a*b").settings)
    )
    assert word in text
    assert ("no shorter wave" in text) == (strength > 0.001)


@pytest.mark.parametrize("b", [1.8, 2.4])
def test_reactions_that_oscillate(b):
    text, rate = describe_stability(brusselator(b)), linalg.eigvals([[b - 1, 1], [-b, -1]])[0]
    assert text.startswith(f"a = 1, b = {b}: {'unstable' if b > 2 else 'stable'}; a change of the whole box")
    shown = [number_after(words, text) for words in ("rate", "period")]
    np.testing.assert_allclose(shown, [abs(b - 2) / 2, 2 * np.pi / abs(rate.imag)], rtol=1e-3)
    assert (UniformMixture(brusselator(b), "none", []).structure(STATIONARY) is None) == (b > 2)


def test_a_turing_pattern_at_its_threshold():
    """With D = 1 and 9 it sets in at b = 16/9, with k² = 1/3."""
    below, above = (
        describe_stability(brusselator(b * 16 / 9, diffusions=(1.0, 9.0), cells=4000, length=1000.0))
        for b in (0.999, 1.001)
    )
    assert ": stable" in below
    assert "does not oscillate" in above
    assert number_after("wavelength", above) == pytest.approx(2 * np.pi * 3**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("reaction", "words"),
    [
        (([1], [2], 1.0), "none"),
        (([2], [3], 1.0), "none"),
        (([0], [1], 1.0), "none"),
        (([2], [0], 1.0), "a = 0: stable"),
    ],
)
def test_reactions_that_run_away_or_run_out(reaction, words):
    mixture = reacting([reaction], [5.0])
    assert describe_stability(mixture).startswith(words)
    assert UniformMixture(mixture, "none", [0.1, 1e3]).mean(0.1) is not None


def test_a_run_of_reactions_out_of_equilibrium_follows_it(run):
    """Each a makes b, so the two are correlated, and b follows a."""
    steps = {"0 -> a": 500.0, "a -> 0": 1.0, "a -> a + b": 2.0, "b -> 0": 1.0}
    reactions = [{"equation": equation, "rate": rate} for equation, rate in steps.items()]
    times = {"end": 30.0, "equilibrate": 15.0, "step": 0.0125, "sample_every": 0.25, "lags": 3}
    case = make_case(species=TWO, reactions=reactions, trajectories=128, **times)
    results, found = run(case), theories(case, [1.0])
    assert_estimate(
        results,
        "stationary_structure_factor",
        as_matrix(found, lambda one: one.structure_factor(STATIONARY)),
        detects=0.21,
    )
    in_time = np.moveaxis(as_matrix(found, lambda one: one.time_correlation(results["lag"])), -1, 0)
    assert_estimate(results, "time_correlation", in_time, where=np.s_[1:], detects=0.21)
    assert_estimate(results, "density_mean", [found[one, one][0].mean(1.0) for one in (0, 1)], where=4)
    assert "a -&gt; a + b" in case._repr_html_()


SALT = {"p": {"density": 500.0, "charge": 1}, "m": {"density": 500.0, "charge": -1}}


def test_a_salt_screens_as_debye_and_hueckel_say():
    theory = theories(
        make_case(species=SALT, electrostatics={"bjerrum_length": 1e-4}, temperature=2.0, diffusion=0.5)
    )
    screening, signs = 8 * np.pi * 1e-4 * 500, np.array([1, -1])
    structure = as_matrix(theory, lambda one: one.structure_factor(STATIONARY))
    charge = np.einsum("a,abk,b->k", signs, structure, signs)
    np.testing.assert_allclose(charge, 1000 * SQUARES / (SQUARES + screening), atol=1e-6)
    lagged = structure[0, 0] * as_matrix(theory, lambda one: one.mode_correlation(0.6))
    left = np.einsum("a,abk,b->k", signs, lagged, signs)[1:] / charge[1:]
    np.testing.assert_allclose(left, np.exp(-0.3 * (SQUARES[1:] + screening)))


@pytest.mark.parametrize("keys", [{"field": 0.1}, {"fixed_charge": "10*sin(pi*x/4)"}])
def test_a_salt_in_a_field_gets_no_theory(keys):
    assert not theories(make_case(species=SALT, electrostatics={"bjerrum_length": 1e-4} | keys))


@pytest.mark.parametrize(("density", "word"), [(5.60, ": stable"), (5.64, ": unstable")])
def test_gaussian_cores_turn_unstable_at_their_critical_point(density, word):
    """It lies at a density of 5.62, of which 71% is the smaller species."""
    own = {"a": GAUSSIAN | {"epsilon": 2.0, "sigma": 1.0}, "b": GAUSSIAN | {"epsilon": 2.0, "sigma": 0.665}}
    between = GAUSSIAN | {"epsilon": 1.8877, "sigma": ((1 + 0.665**2) / 2) ** 0.5}
    pair = {"a": {"a": own["a"], "b": between}, "b": {"b": own["b"]}}
    species = {"a": {"density": 0.29 * density}, "b": {"density": 0.71 * density}}
    assert word in describe_stability(
        build_mixture(make_case(cells=1000, species=species, pair=pair).settings)
    )
