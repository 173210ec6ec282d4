"""Splits heavy walkers and merges light ones. Each keeps its weight on average, and the total is kept exactly."""

import numpy as np


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(below, below[-1] / 2)])


def resample(
    progress: np.ndarray, weights: np.ndarray, claims: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The parents of `count` new walkers, and their weights.

    Neighbours in progress form a bin as soon as their `claims` add up to a place. A bin's places go to its
    walkers by weight, and share its weight equally. So the claims move the variance, and never the mean.
    """
    order = np.argsort(progress, kind="stable")
    weights, claimed = weights[order], np.cumsum(claims[order])
    places = np.diff(np.rint(claimed / claimed[-1] * count), prepend=0).astype(int)
    lasts = np.flatnonzero(places)
    counts, firsts, lasts[-1] = places[lasts], np.r_[0, lasts[:-1] + 1], len(weights) - 1
    totals = np.add.reduceat(weights, firsts)

    # A comb with one random offset in each bin.
    old_bins, new_bins = (np.repeat(np.arange(len(firsts)), n) for n in (lasts - firsts + 1, counts))
    edges = np.cumsum(weights / totals[old_bins] * counts[old_bins])
    picked = np.searchsorted(edges, np.arange(count) + random.random(len(firsts))[new_bins], "right")
    picked = picked.clip(firsts[new_bins], lasts[new_bins])  # against rounding
    return order[picked], (totals / counts)[new_bins]
