"""Reacting cases for the tests, and the master equation, written out apart from the package."""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from tests.support.cases import make_case

SCHLOGL = {"2 a -> 3 a": 1e-4, "3 a -> 2 a": 2e-7, "0 -> a": 200.0, "a -> 0": 0.1}


def reacting(rates, densities, **keys):
    """A species is its density, or its table."""
    species = {name: own if isinstance(own, dict) else {"density": own} for name, own in densities.items()}
    reactions = [{"equation": equation, "rate": rate} for equation, rate in rates.items()]
    return make_case(species=species, reactions=reactions, **keys)


def generator(reactions, most):
    """The states with counts up to `most`, and the rates between them. A reaction is (taken, made, rate)."""
    states = list(itertools.product(*(range(count + 1) for count in most)))
    places, rates = {state: place for place, state in enumerate(states)}, sparse.lil_array((len(states),) * 2)
    for (place, state), (taken, made, rate) in itertools.product(enumerate(states), reactions):
        ways, target = math.prod(map(math.perm, state, taken)), tuple(np.add(state, made) - taken)
        if ways and target in places:
            rates[place, places[target]] += rate * ways
            rates[place, place] -= rate * ways
    return np.array(states), rates.tocsc()


def moments_at(reactions, most, start, t):
    """The mean and the variance of each count."""
    states, rates = generator(reactions, most)
    chances = linalg.expm_multiply(rates.T * t, (states == start).all(axis=1).astype(float))
    mean = chances @ states
    return mean, chances @ (states - mean) ** 2


def mean_wait(reactions, most, start, has_passed):
    states, rates = generator(reactions, most)
    waiting = np.flatnonzero(~has_passed(*states.T))
    waits = linalg.spsolve(-rates[waiting][:, waiting], np.ones(len(waiting)))
    return float(waits[(states[waiting] == start).all(axis=1)][0])
