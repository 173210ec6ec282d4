"""Every figure, in the order of the report. A function yields nothing for runs that it does not suit."""

from collections.abc import Callable, Iterator, Sequence

from fddft_mpi.plots import rare
from fddft_mpi.plots.lines import Drawing
from fddft_mpi.plots.run import Run
from fddft_mpi.plots.species import each, ordered_pairs, pairs, species, together
from fddft_mpi.plots.statistics import (
    animation,
    correlations,
    currents,
    electric,
    histories,
    maps,
    observables,
    passages,
    profiles,
    realizations,
    structure,
)
from fddft_mpi.workflows.rare.summary import RARE

# `each` and `together` hand a figure the species of a mixture, or their pairs. The others get the whole run.
OF_EACH_RUN: list[Callable[[Run], Iterator[Drawing]]] = [
    each(species, profiles.profiles_in_time),
    each(species, maps.density_maps),
    each(species, animation.animation),
    each(species, realizations.final_densities),
    each(species, currents.current_profiles),
    each(species, currents.current_arrows),
    electric.electric_potential,
    each(species, realizations.density_distribution),
    each(pairs, structure.structure_in_time),
    each(ordered_pairs, correlations.mode_relaxation),
    each(pairs, maps.covariance),
    observables.array_observables,
    realizations.kept_values,
    realizations.histograms,
]

# These draw one run, or several on the same axes.
OF_ALL_RUNS: list[Callable[[Sequence[Run]], Iterator[Drawing]]] = [
    together(species, profiles.compared_profiles),
    together(species, profiles.stationary_profiles),
    together(pairs, structure.structure_factor),
    together(ordered_pairs, correlations.correlations),
    passages.survival,
    together(species, histories.cell_variance),
    together(species, histories.particle_number),
    histories.free_energy,
    histories.temperature,
    electric.compared_potentials,
    together(species, profiles.higher_moments),
    together(species, currents.compared_currents),
    observables.scalar_observables,
    realizations.own_correlations,
]

# Files of `rare` have figures of their own.
OF_EACH_RARE_RUN: list[Callable[[Run], Iterator[Drawing]]] = [
    rare.passage_probability,
    each(species, rare.paths),
    each(species, rare.barrier_top),
]


def of_each(run: Run) -> Iterator[Drawing]:
    for figures in OF_EACH_RARE_RUN if run.results.attrs["source"] == RARE else OF_EACH_RUN:
        yield from figures(run)


def of_all(runs: Sequence[Run]) -> Iterator[Drawing]:
    split = [run for run in runs if run.results.attrs["source"] == RARE]
    plain = [run for run in runs if run not in split]
    for figures in OF_ALL_RUNS if plain else []:
        yield from figures(plain)
    if split and len(runs) > 1:
        yield from rare.compared_times(runs)
        yield from rare.time_against_barrier(split)
