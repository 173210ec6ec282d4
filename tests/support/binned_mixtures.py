"""A dense mixture of two Gaussian cores on a ring, and the linear theory of its particles' counts."""

import numpy as np

from tests.support.mixtures import linear_theory

DENSITIES, DIFFUSIONS = np.array([1.0, 0.6]), np.array([1.0, 0.5])
LENGTH = 8.0
# ε and σ, by who feels it and from whom.
BOTH_WAYS = {"aa": (0.4, 1.0), "ab": (0.35, 0.9), "ba": (0.35, 0.9), "bb": (0.6, 0.8)}
ONE_WAY = {"aa": (0.2, 1.0), "ab": (0.5, 0.9)}


def keys_of(kernels, cells, cross_section):
    pair, mutual = {}, kernels.get("ab") == kernels.get("ba")
    for (one, other), (epsilon, sigma) in kernels.items():
        if not (mutual and one > other):
            keys = {"model": "gaussian-core", "epsilon": epsilon, "sigma": sigma}
            pair.setdefault(one, {})[other] = keys | {"reciprocal": mutual or one == other}
    species = {
        name: {"density": float(density), "diffusion": float(diffusion)}
        for name, density, diffusion in zip("ab", DENSITIES, DIFFUSIONS, strict=True)
    }
    grid = {"cells": cells, "length": LENGTH, "cross_section": cross_section}
    return grid | {"species": species, "pair": pair, "sample": "multinomial", "lags": 0}


def counted_structure(kernels, cells, modes):
    """S[a][b][mode]. Counting in cells folds the short waves onto the long."""
    ideal = np.diag(DENSITIES)[..., None]
    found = np.repeat(ideal, len(modes), axis=2)
    for fold in range(-3, 4):
        q = 2 * np.pi * (np.asarray(modes) + fold * cells) / LENGTH
        response = np.zeros((len(q), 2, 2))
        for names, (epsilon, sigma) in kernels.items():
            one, other = map("ab".index, names)
            response[:, one, other] = epsilon * (np.pi * sigma**2) ** 1.5 * np.exp(-((q * sigma) ** 2) / 4)
        structure = linear_theory(DENSITIES, DIFFUSIONS, response, q**2)[0]
        found += np.sinc(q * LENGTH / cells / (2 * np.pi)) ** 2 * (structure - ideal)
    return found
