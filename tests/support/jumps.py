"""The jump process of an interacting fluid, written without the product's code."""

import itertools

import numba
import numpy as np
from scipy import special

from tests.support.exact import cell_integrals, hard_sphere_energy, lennard_jones_slab


def listed_moments(energy, cells, total=None, most=None, activity=1.0):
    """The mean and variance of each count, from P ∝ exp(−E/T) ∏ activityᴺ/N!. `energy` gives E/T of all states."""
    states = np.array(list(itertools.product(range((most or total) + 1), repeat=cells)), float)
    states = states if total is None else states[states.sum(axis=1) == total]
    logs = -energy(states) + (states * np.log(activity) - special.gammaln(states + 1)).sum(axis=1)
    mean = special.softmax(logs) @ states
    return mean, special.softmax(logs) @ states**2 - mean**2


@numba.njit(fastmath=True, error_model="numpy")
def _gillespie(counts, pairs, outside, gains, beyond, held, threshold, end):
    """Energies are in T, and times in Δx²/T. `gains[n]` is what the excess gains when a cell of n gets one more."""
    cells, t = len(counts), 0.0
    field = outside + (pairs * counts).sum(axis=1)
    factor, pair_factors, gain_factors = np.exp(field), np.exp(pairs), np.exp(gains)
    own, shared = pairs[0, 0] / 2, pairs[0, 1]
    # Slots 0 and cells + 1 are the reservoirs, whose faces are twice as fast.
    enter, leave = np.full(cells + 2, beyond), np.full(cells + 2, beyond)
    enter_factor, leave_factor = np.exp(enter), np.exp(leave)
    number, speed, overlap = np.full(cells + 2, held), np.ones(cells + 1), np.full(cells + 1, shared)
    speed[0] = speed[-1] = 2.0
    overlap[0] = overlap[-1] = 0.0
    overlap_factor, own_factor, rates = np.exp(-overlap), np.exp(own), np.empty((2, cells + 1))
    while counts.sum() <= threshold and t < end:
        for j in range(cells):
            n, fewer = int(counts[j]), max(int(counts[j]) - 1, 0)
            enter[j + 1], leave[j + 1] = field[j] + own + gains[n], field[j] - own + gains[fewer]
            enter_factor[j + 1] = factor[j] * own_factor * gain_factors[n]
            leave_factor[j + 1], number[j + 1] = factor[j] / own_factor * gain_factors[fewer], n
        for down in range(2):
            for face in range(cells + 1):
                source, target = face + down, face + 1 - down
                d = enter[target] - leave[source] - overlap[face]
                b = (
                    d
                    * leave_factor[source]
                    / (enter_factor[target] * overlap_factor[face] - leave_factor[source])
                )
                rates[down, face] = speed[face] * number[source] * (b if abs(d) > 1e-4 else 1 - d / 2)
        total, chosen = rates.sum(), 0
        t, left = t + np.random.exponential() / total, np.random.random() * total
        while chosen < 2 * cells + 1 and left >= rates.flat[chosen]:
            left, chosen = left - rates.flat[chosen], chosen + 1
        down, face = divmod(chosen, cells + 1)
        for cell, change in ((face + down - 1, -1), (face - down, 1)):
            if 0 <= cell < cells:
                counts[cell] += change
                for j in range(cells):
                    field[j] += change * pairs[cell, j]
                    factor[j] = (
                        factor[j] * pair_factors[cell, j] if change > 0 else factor[j] / pair_factors[cell, j]
                    )
    return t if counts.sum() > threshold else np.nan


@numba.njit
def _seed(seed):
    np.random.seed(seed)


def nucleation_waits(trajectories, vapour, cross_section, end, cells=16, dx=2.0, temperature=0.8, dense=0.2):
    """By Gillespie's algorithm, until a slab of Lennard-Jones vapour between reservoirs has this mean density."""
    volume, reach = dx * cross_section, 400
    weights = cell_integrals(lennard_jones_slab, dx, range(reach)) / temperature
    within = weights[np.abs(np.subtract.outer(range(cells), range(cells)))]
    total, packed = 2 * weights.sum() - weights[0], np.arange(int(1.5 * volume)) / volume

    def excess(rho):
        return hard_sphere_energy(rho, 1.0)

    beyond = (excess(vapour + 1e-6) - excess(vapour - 1e-6)) / 2e-6 + total * vapour
    shared = within / volume, vapour * (total - within.sum(axis=1)), np.diff(excess(packed)) * volume, beyond
    random, unit = np.random.default_rng(0), dx**2 / temperature
    _seed(0)
    starts = random.poisson(vapour * volume, (trajectories, cells)).astype(float)
    goal = dense * cells * volume
    return unit * np.array(
        [_gillespie(start, *shared, vapour * volume, goal, end / unit) for start in starts]
    )


def mean_wait(waits, end):
    """Those that never arrived count with the time that they waited."""
    arrived = np.isfinite(waits)
    mean = np.where(arrived, waits, end).sum() / arrived.sum()
    return mean, np.std(np.where(arrived, waits, end) - mean * arrived) * np.sqrt(len(waits)) / arrived.sum()
