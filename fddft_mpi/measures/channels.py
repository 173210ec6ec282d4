"""Covariances between species. That of a and b follows from the variances of a, b and a + b: the *channels*."""

import itertools

import numpy as np


class Channels:
    """Each species, then each sum of two. Arrays are flat in their last axis: [species, channel or pair][feature]."""

    def __init__(self, species: int) -> None:
        self.species, self.unlike = species, list(itertools.combinations(range(species), 2))
        self.count, self.pairs = species + len(self.unlike), species**2

    def _split(self, flat: np.ndarray, parts: int) -> np.ndarray:
        return flat.reshape(*flat.shape[:-1], parts, flat.shape[-1] // parts)

    def _flat(self, split: np.ndarray) -> np.ndarray:
        return split.reshape(*split.shape[:-2], split.shape[-2] * split.shape[-1])

    def of(self, values: np.ndarray) -> np.ndarray:
        """From those of the species."""
        if not self.unlike:
            return values
        own = self._split(values, self.species)
        mixed = np.empty((*own.shape[:-2], self.count, own.shape[-1]), own.dtype)
        mixed[..., : self.species, :] = own
        for place, (one, other) in enumerate(self.unlike, self.species):
            np.add(own[..., one, :], own[..., other, :], out=mixed[..., place, :])
        return self._flat(mixed)

    def as_matrix(self, values: np.ndarray) -> np.ndarray:
        """From one for each channel, which stands for its pair, to the whole symmetric matrix."""
        places = np.diag(np.arange(self.species))
        for place, (one, other) in enumerate(self.unlike, self.species):
            places[one, other] = places[other, one] = place
        return self._flat(self._split(values, self.count).take(places.ravel(), -2)) if self.unlike else values

    def covariances(self, variances: np.ndarray) -> np.ndarray:
        """Of all pairs, from anything that is linear in the variances of the channels."""
        if not self.unlike:
            return variances
        found = self._split(variances, self.count).copy()
        for place, (one, other) in enumerate(self.unlike, self.species):
            found[..., place, :] = (found[..., place, :] - found[..., one, :] - found[..., other, :]) / 2
        return self.as_matrix(self._flat(found))

    def antisymmetric(self, values: np.ndarray) -> np.ndarray:
        """Of all pairs, from one for each a before b."""
        own = self._split(values, len(self.unlike))
        found = np.zeros((*own.shape[:-2], self.pairs, own.shape[-1]))
        for place, (one, other) in enumerate(self.unlike):
            found[..., one * self.species + other, :] = own[..., place, :]
            found[..., other * self.species + one, :] = -own[..., place, :]
        return self._flat(found)
