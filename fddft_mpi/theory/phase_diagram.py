"""The binodal, the spinodal and the critical point of a case's fluid."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np

from fddft_mpi.case.schema import FluidSection
from fddft_mpi.energy.bulk import Bulk
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError

Isotherms = Callable[[float], Bulk]
_DOUBLINGS = 30  # of the case's temperature, each way, over which a critical point is sought
_NEAR_CRITICAL = np.array([1e-2, 5e-3, 2e-3, 5e-4])  # where the curves turn fast


class CriticalPoint(NamedTuple):
    temperature: float
    density: float
    side: int  # −1 if the fluid separates below it, +1 if above


@dataclass(frozen=True, eq=False)
class PhaseDiagram:
    """The curves are NaN where there is one phase."""

    critical: CriticalPoint | None
    temperature: np.ndarray
    vapour_density: np.ndarray
    liquid_density: np.ndarray
    chemical_potential: np.ndarray
    pressure: np.ndarray
    vapour_spinodal: np.ndarray
    liquid_spinodal: np.ndarray


def isotherms(section: FluidSection, model: Model) -> Isotherms:
    """The model's uniform fluid at any temperature, with K as its grid sums it."""
    walled = not (any(model.grid.periodic) or model.reservoirs)

    @functools.lru_cache(maxsize=4)
    def at(temperature: float) -> Bulk:
        keys = msgspec.structs.replace(section, temperature=float(temperature))
        terms = (term.at_temperature(keys, model.grid, walled) for term in model.terms)
        return Bulk(tuple(term for term in terms if term), temperature * section.ideal)

    return at


def _spinodals(at: Isotherms, temperature: float) -> tuple[float, float] | None:
    try:
        return at(temperature).spinodals
    except InputError:  # far from the case's temperature, a kernel that depends on it may not fit the grid
        return None


def _where_spinodals_meet(at: Isotherms, split: float, mixed: float) -> CriticalPoint | None:
    """None if they end in another way, as when the liquid's runs off to close packing."""
    side, pair = (1 if split > mixed else -1), _spinodals(at, split)
    while abs(split - mixed) > 1e-11 * split:
        middle = (split + mixed) / 2
        if found := _spinodals(at, middle):
            split, pair = middle, found
        else:
            mixed = middle
    if pair is None or pair[1] - pair[0] > 1e-2 * pair[1]:
        return None
    return CriticalPoint(split, sum(pair) / 2, side)


def critical_point(at: Isotherms, temperature: float) -> CriticalPoint | None:
    """The one nearest to `temperature`, where f″ = f‴ = 0."""
    separates = functools.cache(lambda power: _spinodals(at, temperature * 2.0**power) is not None)
    for distance, direction in itertools.product(range(_DOUBLINGS), (1, -1)):
        powers = direction * distance, direction * (distance + 1)
        mixed, split = sorted(powers, key=separates)
        if separates(split) and not separates(mixed):
            point = _where_spinodals_meet(at, temperature * 2.0**split, temperature * 2.0**mixed)
            if point:
                return point
    return None


def round_numbers(end: float, most: int) -> np.ndarray:
    """From 0 to short of `end`, in at most `most` steps of 1, 2, 4 or 5 times a power of ten."""
    least = end / most
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 4, 5, 10) if factor * power >= least)
    return np.array([float(f"{value:.12g}") for value in np.arange(0, end - 1e-6 * step, step)])


def _temperatures(critical: CriticalPoint | None, own: float) -> np.ndarray:
    if critical is None:
        low, high, extra = own / 2, 1.5 * own, np.array([own])
    else:
        far = critical.temperature * (1 + critical.side / 2)
        low, high = sorted(
            (critical.temperature, critical.side * max(critical.side * far, critical.side * own))
        )
        extra = np.r_[own, critical.temperature * (1 + critical.side * np.r_[_NEAR_CRITICAL, 0])]
    grid = round_numbers(high, math.ceil(40 * high / (high - low)))
    return np.unique(np.r_[grid[grid >= low], extra])


def _row(at: Isotherms, temperature: float, critical: CriticalPoint | None) -> list[float]:
    if critical and temperature == critical.temperature:
        spinodals = phases = (critical.density, critical.density)
    elif found := _spinodals(at, temperature):
        spinodals, phases = found, at(temperature).common_tangent or (math.nan, math.nan)
    else:
        return [math.nan] * 6
    bulk = at(temperature)
    return [*phases, bulk.chemical_potential(phases[0]), bulk.pressure(phases[0]), *spinodals]


def _no_transition(section: FluidSection, model: Model) -> InputError:
    if limits := model.bulk.stability_limits:
        return InputError(
            f"This fluid has no phase diagram: it turns unstable at the density {limits[0]:.4g}, and no denser "
            'phase stops its collapse. Add a repulsion, with fluid.model = "custom" and fluid.excess.'
        )
    span = 2.0**_DOUBLINGS
    return InputError(
        f'This fluid (fluid.model = "{section.model}") does not separate into a vapour and a liquid at any '
        f"temperature tried, from {model.temperature / span:.0e} to {model.temperature * span:.0e}. That takes "
        'attraction and a repulsive core, as with fluid.model = "lennard-jones" or the preset nucleation.'
    )


def phase_diagram(section: FluidSection, model: Model) -> PhaseDiagram:
    """At round temperatures from half the critical one, and at the case's own."""
    at = isotherms(section, model)
    critical = critical_point(at, model.temperature)
    if critical is None and model.bulk.spinodals is None:
        raise _no_transition(section, model)
    temperatures = _temperatures(critical, model.temperature)
    rows = np.array([_row(at, temperature, critical) for temperature in temperatures])
    return PhaseDiagram(critical, temperatures, *rows.T)
