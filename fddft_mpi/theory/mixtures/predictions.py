"""Picks the theories that hold for each species of a mixture, and for each pair of them."""

import itertools
from collections.abc import Sequence

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.domain.grid import Grid
from fddft_mpi.engines.registry import engine_for
from fddft_mpi.planning.mixtures.models import build_mixture, species_settings
from fddft_mpi.theory.mixtures.uniform_mixture import OfPair, UniformMixture, is_plain
from fddft_mpi.theory.prediction import Prediction
from fddft_mpi.theory.predictions import follows_no_theory, of_fluid


class Uncorrelated(Prediction):
    """Not for a driven mixture, whose means move together in what is pooled over time."""

    label = "independent species"

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def structure_factor(self, t: float) -> np.ndarray:
        return np.zeros(self._grid.mode_shape)

    def spatial_correlation(self) -> np.ndarray:
        return np.zeros(self._grid.shape)

    def time_correlation(self, lags: np.ndarray) -> np.ndarray:
        return np.zeros(len(lags))

    def mode_correlation(self, lag: float) -> np.ndarray:
        return np.zeros(self._grid.mode_shape)


def pair_predictions(
    settings: Settings, source: str, times: Sequence[float]
) -> dict[tuple[int, int], list[Prediction]]:
    """By the indices of two species. Those of one species are under (a, a). A pair without any is left out."""
    if follows_no_theory(settings):
        return {}
    mixture = build_mixture(settings)
    engine, pairs = (
        engine_for(source, settings, mixture),
        itertools.product(range(len(mixture.species)), repeat=2),
    )
    if not (mixture.interacts or mixture.reactions):
        alone = engine.for_species(mixture) or engine
        return {
            (one, other): of_fluid(
                species_settings(settings, mixture.species[one]), mixture.models[one], alone, times
            )
            if one == other
            else [Uncorrelated(mixture.grid)] * (not mixture.is_driven)
            for one, other in pairs
        }
    if not is_plain(mixture) or mixture.models[0].mass:
        return {}
    sample = None if engine.rounds_start(settings, mixture) else settings.initial.sample
    whole, label = (
        UniformMixture(mixture, sample, times),
        "linear theory" + " on the grid" * (not engine.on_grid),
    )
    return {(one, other): [OfPair(whole, one, other, label)] for one, other in pairs}
