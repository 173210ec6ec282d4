"""Independent particles on a grid under any force and temperature, written without the product's code."""

import itertools

import numpy as np
from scipy import linalg, special


def hop_generator(shape, periodic, work, diffusion=1.0):
    """Rates [to][from] on cells one unit wide. `work(axis, *place)` is in T, for a hop up through that face."""
    cells = np.arange(np.prod(shape)).reshape(shape)
    rates = np.zeros((cells.size, cells.size))
    for index, axis in itertools.product(np.ndindex(*shape), range(len(shape))):
        if index[axis] + 1 < shape[axis] or periodic[axis]:
            low, high = cells[index], np.roll(cells, -1, axis)[index]
            gain = work(axis, *(np.add(index, 0.5) + 0.5 * np.eye(len(shape))[axis]))
            rates[high, low] += diffusion / special.exprel(-gain)
            rates[low, high] += diffusion / special.exprel(gain)
    return rates - np.diag(rates.sum(axis=0))


def propagate(generator_at, end, pieces):
    chances = linalg.expm(0 * generator_at(0.0))
    for piece in range(pieces):
        chances = linalg.expm(end / pieces * generator_at((piece + 0.5) * end / pieces)) @ chances
    return chances


def mean_and_variance(chances, counts):
    return chances @ counts.ravel(), (chances * (1 - chances)) @ counts.ravel()
