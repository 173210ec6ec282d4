"""Exact counts of particles that hop between cells, written without the product's code."""

import itertools

import numpy as np
from scipy import linalg, special

from tests.support.cases import plan_of
from tests.support.exact import generator


def _potential_at_side(potential, cell, axis, sign):
    """Carried on over half a cell by the gentler of the last two slopes, if they agree in sign."""
    line = potential[(*cell[:axis], slice(None, None, -sign), *cell[axis + 1 :])]
    if len(line) < 3 or np.isinf(line[:3]).any():
        return line[0]
    slopes = -np.diff(line[:3])
    return line[0] + (min(slopes, key=abs) / 2 if slopes.prod() > 0 else 0.0)


def lattice_generator(potential, spacing, sides, force, temperature, reservoir_at="ghost-cell"):
    """Rates [to][from]. A side is "periodic", "no-flux" or a reservoir's count; the last state feeds those in."""
    shape, number = potential.shape, np.arange(potential.size).reshape(potential.shape)
    rates = np.zeros((potential.size + 1,) * 2)
    for cell, axis, sign in itertools.product(np.ndindex(shape), range(len(shape)), (-1, 1)):
        other = [*cell[:axis], cell[axis] + sign, *cell[axis + 1 :]]
        side = "periodic" if 0 <= other[axis] < shape[axis] else sides[axis][sign > 0]
        other[axis] %= shape[axis]
        if (
            side == "no-flux"
            or np.isinf(potential[cell])
            or (side == "periodic" and np.isinf(potential[tuple(other)]))
        ):
            continue
        beyond = potential[tuple(other)] if side == "periodic" else 0.0
        distance = spacing[axis]
        if side != "periodic" and reservoir_at == "side":
            beyond, distance = _potential_at_side(potential, cell, axis, sign), distance / 2
            side *= np.exp(-beyond / temperature)
        rise = (beyond - potential[cell] - sign * force[axis] * distance) / temperature
        outwards, inwards = temperature / (spacing[axis] * distance) / special.exprel([rise, -rise])
        rates[number[cell], number[cell]] -= outwards
        if side == "periodic":
            rates[number[tuple(other)], number[cell]] += outwards
        else:
            rates[number[cell], -1] += inwards * side
    return rates


def cumulants(chances, counts, arrived=0.0):
    """The first four of each cell: a binomial from each starting cell, and Poisson arrivals."""
    p, spread = chances, chances * (1 - chances)
    return np.array(
        [one @ counts + arrived for one in (p, spread, spread * (1 - 2 * p), spread * (1 - 6 * spread))]
    )


def as_moments(cumulants):
    """Mean, variance, skewness and excess kurtosis."""
    mean, variance, third, fourth = cumulants
    return np.array([mean, variance, third / variance**1.5, fourth / variance**2])


def sample_moments(counts):
    """The same of [trajectory][cell], and their standard errors, from each trajectory's influence."""
    mean, spread = counts.mean(axis=0), counts.std(axis=0)
    z = (counts - mean) / spread
    skewness, kurtosis = (z**3).mean(axis=0), (z**4).mean(axis=0)
    influences = [
        z * spread,
        (z * spread) ** 2,
        z**3 - 3 * z - 1.5 * skewness * z**2,
        z**4 - 4 * skewness * z - 2 * kurtosis * z**2,
    ]
    errors = np.std(influences, axis=1) / np.sqrt(len(counts))
    return np.array([mean, counts.var(axis=0, ddof=1), skewness, kurtosis - 3]), errors


def double_well(t, refinement):
    """The moments of the preset's counts: on its own grid at a refinement of 1, and of Brownian particles at many."""
    dx = 5 / refinement
    x = (dx * (np.arange(40 * refinement) + 0.5) - 100) / 100
    chances = linalg.expm(t * generator(5 * (x**4 - x**2), dx))
    chances = chances.reshape(40, refinement, 40, refinement).sum(axis=1).mean(axis=2)
    return as_moments(cumulants(chances, np.full(40, 5)))


def final_counts(case):
    """[trajectory][cell], which must be whole."""
    plan, trajectories = plan_of(case), case.ensemble.trajectories
    solver, volume = plan.propagator(), plan.model.grid.cell_volume
    densities = solver.start(range(trajectories))
    solver.advance(0, densities, np.full(trajectories, np.nan), 0, plan.schedule.steps)
    counts = np.round(densities * volume)
    assert np.array_equal(counts / volume, densities)
    assert counts.min() >= 0
    return counts
