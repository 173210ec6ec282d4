"""Every figure, in the order of the report. A function yields nothing for runs that it does not suit."""

from collections.abc import Callable, Iterator, Sequence

from fddft_mpi.plots import rare
from fddft_mpi.plots.lines import Drawing
from fddft_mpi.plots.run import Run
from fddft_mpi.plots.statistics import (
    animation,
    correlations,
    currents,
    histories,
    maps,
    observables,
    passages,
    profiles,
    realizations,
    structure,
)
from fddft_mpi.workflows.rare.summary import RARE

OF_EACH_RUN: list[Callable[[Run], Iterator[Drawing]]] = [
    profiles.profiles_in_time,
    maps.density_maps,
    animation.animation,
    realizations.final_densities,
    currents.current_profiles,
    currents.current_arrows,
    structure.structure_in_time,
    correlations.mode_relaxation,
    maps.covariance,
    observables.array_observables,
    realizations.kept_values,
    realizations.histograms,
]

# These draw one run, or several on the same axes.
OF_ALL_RUNS: list[Callable[[Sequence[Run]], Iterator[Drawing]]] = [
    profiles.compared_profiles,
    profiles.stationary_profiles,
    structure.structure_factor,
    correlations.correlations,
    passages.survival,
    histories.cell_variance,
    histories.particle_number,
    histories.free_energy,
    profiles.higher_moments,
    currents.compared_currents,
    observables.scalar_observables,
    realizations.own_correlations,
]

# Files of `rare` have figures of their own.
OF_EACH_RARE_RUN: list[Callable[[Run], Iterator[Drawing]]] = [
    rare.passage_probability,
    rare.paths,
    rare.barrier_top,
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
