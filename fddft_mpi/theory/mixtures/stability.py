"""Whether small waves on a uniform mixture grow, and whether they travel, in words."""

import math
from typing import NamedTuple

import numpy as np

from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.theory.mixtures.linearised import Linearised
from fddft_mpi.theory.mixtures.rate_equations import RateEquations
from fddft_mpi.theory.mixtures.uniform_mixture import is_plain

_MOST_WAVES = {1: 4096, 2: 128, 3: 24}  # along an axis, evenly spaced; and as many again among the long ones


class Wave(NamedTuple):
    wavenumber: float
    growth: float  # the rate; below zero it dies away
    frequency: float  # angular
    is_shortest: bool  # along some axis


def _waves_in(grid: Grid) -> Waves:
    """Between two sides, half a wave fits too."""
    phases, most = [], _MOST_WAVES[max(sum(cells > 1 for cells in grid.shape), 1)]
    for cells, wraps in zip(grid.shape, grid.periodic, strict=True):
        last = cells // 2 if wraps else cells - 1
        numbers = np.r_[np.linspace(0, last, most), np.geomspace(1, last + 1, most) - 1]
        phases.append(np.unique(numbers.round()) * np.pi * (1 + wraps) / cells)
    return Waves(phases)


def leading_wave(mixture: Mixture, densities: np.ndarray, t: float = 0.0) -> Wave | None:
    """That which grows fastest. If none grows, that which swings most before it has died away, if any does."""
    waves = _waves_in(mixture.grid)
    linear = Linearised(mixture, densities, waves, t)
    if not linear.is_finite:
        return Wave(math.nan, math.nan, math.nan, False)
    values = linear.eigenvalues[linear.of_wave]
    grows = (values.real < 0).any()
    if not (grows or values.imag.any()):
        return None
    place = np.unravel_index(np.argmax(-values.real if grows else np.angle(values)), values.shape)
    along = list(zip(waves.phases, place, mixture.grid.spacing, strict=False))
    return Wave(
        math.hypot(*(phases[index] / dx for phases, index, dx in along)),
        0.0 - float(values[place].real),
        abs(float(values[place].imag)),
        any(0 < index == len(phases) - 1 for phases, index, _ in along),
    )


def _in_words(wave: Wave | None) -> str:
    if wave is None:
        return "stable, and nothing oscillates"
    if math.isnan(wave.growth):
        return "not known, as the free energy has no finite curvature there"
    what = (
        f"the wavelength {2 * np.pi / wave.wavenumber:.4g}"
        if wave.wavenumber
        else "a change of the whole box"
    )
    motion = "does not oscillate"
    if wave.frequency:
        motion = f"oscillates with the period {2 * np.pi / wave.frequency:.4g}"
    if wave.frequency and wave.wavenumber:
        motion += f", as waves that travel at the speed {wave.frequency / wave.wavenumber:.4g}"
    if wave.growth <= 0:
        return f"stable; {what} dies away at the rate {abs(wave.growth):.4g}, and {motion}"
    text = f"unstable; {what} grows fastest, at the rate {wave.growth:.4g}, and {motion}"
    return (
        text
        + ". The grid holds no shorter wave, so the cells will set the size of the pattern" * wave.is_shortest
    )


def _composition(mixture: Mixture) -> np.ndarray:
    if mixture.reservoirs:
        return np.asarray(np.mean(list(map(mixture.reservoir_densities, mixture.reservoirs)), axis=0))
    return np.array([model.initial[~model.solid].mean() for model in mixture.models])


def describe_stability(mixture: Mixture) -> str:
    """About the mean densities of the start or of the reservoirs, once they have reacted; at the lowest T."""
    densities, first = _composition(mixture), mixture.models[0]
    if mixture.reactions:
        steady = RateEquations(mixture.reactions, densities, 1 / mixture.grid.cell_volume).steady_state()
        if steady is None:
            return "none was found in which the reactions balance"
        densities = steady.densities
    state = [f"{name} = {density:.4g}" for name, density in zip(mixture.species, densities, strict=True)]
    t = min(first.heating.extremes, key=lambda t: first.at(t).temperature) if first.heating else 0.0
    state += [f"T = {first.coldest:.4g}"] * bool(first.heating)
    text = f"{', '.join(state)}: {_in_words(leading_wave(mixture, densities, t))}"
    return text if is_plain(mixture) else f"{text}. This is for the bulk, without sides, potentials or forces"
