"""Three particles of one species and two of another, whose states are few enough to list."""

import itertools

import numpy as np
from scipy import special

from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_within_bias


def _placements(particles, shape):
    cells = int(np.prod(shape))
    chosen = itertools.combinations_with_replacement(range(cells), particles)
    return [np.bincount(one, minlength=cells).reshape(shape) for one in chosen]


def check_listed_states(run, cells=(3,), bias=0.02, **keys):
    """The means and variances at the default step, against Boltzmann's weights."""
    count = int(np.prod(cells))
    species = {
        "a": {"density": 3 / count, "potential": "0.4*x"},
        "b": {"density": 2 / count, "diffusion": 0.5},
    }
    pairs = {"a": {"b": {"kernel": "-0.5*exp(-r)"}}, "b": {"b": {"kernel": "0.8*exp(-r)"}}}
    keys = {
        "all": "no-flux",
        "model": "custom",
        "excess": "0.3*a^2*b",
        "end": 300.0,
        "equilibrate": 30.0,
    } | keys
    case = make_case(**keys, cells=list(cells), species=species, pair=pairs)
    results, terms = run(case), plan_of(case).mixture.terms
    states = np.array(list(itertools.product(_placements(3, cells), _placements(2, cells))), float)
    x = np.indices(cells)[0] + 0.5
    energies = [
        sum(term.energy(one, 0.0).sum() for term in terms) + 0.4 * (x * one[0]).sum() for one in states
    ]
    chances = np.exp(-np.array(energies)) / special.factorial(states).reshape(len(states), -1).prod(axis=1)
    mean = np.average(states, 0, chances)
    variance = np.average((states - mean) ** 2, 0, chances)
    for name, exact in (("mean", mean), ("variance", variance)):
        assert_within_bias(
            results[f"stationary_{name}"], results[f"stationary_{name}_error"], exact, bias, detects=0.1
        )
    print(
        "variances",
        results["stationary_variance"] / variance - 1,
        results["stationary_variance_error"] / variance,
    )
    assert results.warnings == []
