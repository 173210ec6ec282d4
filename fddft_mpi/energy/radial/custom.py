"""The kernel of a custom fluid, from `fluid.kernel` or `fluid.pair_potential`, typed or read from a file."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.quadrature import NOWHERE, RadialFunction
from fddft_mpi.energy.radial.projection import project
from fddft_mpi.energy.radial.survey import REMEDY, Survey, survey
from fddft_mpi.energy.radial.tabulated import Tabulated
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import Expression, parse
from fddft_mpi.keys import FieldData

NAMES = ("kernel", "pair_potential")
_HARD, _HOPELESS = 100.0, 1e4  # heights of a core, over T
_NOTICEABLE = 0.05  # share of ∫|u|


class Radial(NamedTuple):
    kernel: RadialFunction  # in the grid's dimension
    key: str = "fluid.kernel"  # for messages
    sharp: np.ndarray = NOWHERE  # the radii at which it is known to jump
    doubt: str | None = None  # a warning


def given_name(fluid: Any) -> str | None:
    names = [name for name in NAMES if getattr(fluid, name) is not None]
    if len(names) > 1:
        raise InputError(
            "fluid.kernel and fluid.pair_potential both give the pair energy. Keep pair_potential for a potential "
            "in three dimensions, or kernel for one in the grid's own."
        )
    return names[0] if names else None


def uses_temperature(fluid: Any) -> bool:
    given = {f"fluid.{name}": getattr(fluid, name) for name in NAMES}
    return any(
        isinstance(text, str) and parse(text, key, ["r", "T"]).uses("T") for key, text in given.items()
    )


def _of_r(expression: Expression, r: np.ndarray) -> np.ndarray:
    return expression(r=r)


def _between(function: RadialFunction, inner: float, outer: float, r: np.ndarray) -> np.ndarray:
    return np.where((inner <= r) & (r <= outer), function(r), 0.0)


def _doubt(function: RadialFunction, found: Survey, axes: int, temperature: float, key: str) -> str | None:
    """In fewer than three dimensions a kernel is no energy, so T is no measure of it."""
    table = function if isinstance(function, Tabulated) else None
    if table and table.starts_in_a_core(axes) and found.share_within(table.r[0]) > _NOTICEABLE:
        finding = (
            f"the table of {key} begins in a steep core, with {table.values[0]:.3g} at r = {table.r[0]:.3g}, "
            f"so the mean field depends on where it happens to begin. {REMEDY}"
        )
        if axes == 3 and table.values[0] > _HOPELESS * temperature:
            raise InputError(finding[0].upper() + finding[1:])
        return f"Hard core: {finding}"
    if axes == 3 and found.share_above(_HARD * temperature) > 0.5:
        return (
            f"Hard core: most of the mean field comes from where {key} is above {_HARD:g} T, "
            f"which particles seldom reach. {REMEDY}"
        )
    return None


def custom_kernel(fluid: Any, name: str, grid: Grid) -> Radial:
    """The cutoffs of a pair potential are distances in three dimensions."""
    key, given = f"fluid.{name}", getattr(fluid, name)
    if isinstance(given, FieldData):
        function: RadialFunction = Tabulated(given, key)
    else:
        function = functools.partial(_of_r, parse(given, key, ["r"], T=fluid.temperature))
        if name == "kernel" and fluid.inner_cutoff is None:
            return Radial(function)  # with the bits that it had in format 1
    inner, outer = fluid.inner_cutoff or 0.0, fluid.cutoff or math.inf
    if inner >= outer:
        raise InputError(
            "fluid.inner_cutoff must be less than fluid.cutoff, or nothing is left between them."
        )
    cut, axes = functools.partial(_between, function, inner, outer), grid.axes if name == "kernel" else 3
    tolerance = (
        1e-9 if isinstance(given, FieldData) else 1e-12
    )  # a table has a kink in its slope at every row
    if (found := survey(cut, axes, grid, tolerance, key)) is None:
        return Radial(cut, key)
    doubt = _doubt(function, found, axes, fluid.temperature, key)
    if axes == grid.axes:
        return Radial(cut, key, found.sharp, doubt)
    if not found.decays:
        raise InputError(
            f"{key} does not decay fast enough to be integrated over the directions that the grid leaves out. "
            "Give fluid.cutoff."
        )
    return Radial(project(cut, found, grid.axes), key, NOWHERE, doubt)
