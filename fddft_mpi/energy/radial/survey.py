"""Where a user's radial function lives, where it jumps, and whether it can be integrated at all."""

from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.quadrature import RadialFunction
from fddft_mpi.energy.radial.panels import coefficients_of, fit, misfits, nodes_of, volumes
from fddft_mpi.errors import InputError

_OCTAVE = 64  # panels of the first look, whose nodes are then at most 0.2% apart
_NEGLIGIBLE = 1e-14  # share of ∫|u|
_MOST_SEEDS, _MOST_PANELS = 32, 500
REMEDY = (
    "A mean field holds only for soft forces. Leave the core out with fluid.inner_cutoff, "
    "and describe it by fluid.excess."
)


@dataclass(frozen=True, eq=False)
class Survey:
    edges: np.ndarray  # between which the function is smooth; what lies outside them is negligible
    decays: bool  # fast enough to be integrated over all space
    tolerance: float  # share of ∫|u| that a panel may get wrong
    _radii: np.ndarray
    _heights: np.ndarray
    _shares: np.ndarray  # of ∫|u|

    @property
    def sharp(self) -> np.ndarray:
        """The radii at which it jumps, or nearly so."""
        return self.edges[1:][np.diff(self.edges) < 1e-6 * self.edges[1:]]

    def share_within(self, radius: float) -> float:
        return float(self._shares[self._radii <= radius].sum())

    def share_above(self, height: float) -> float:
        return float(self._shares[self._heights > height].sum())


def _masses(values: np.ndarray, edges: np.ndarray, axes: int, extent: float, key: str) -> np.ndarray:
    """∫|u| in each panel, up to where a formula such as r²exp(−r²) overflows on its way to zero."""
    masses = np.abs(values).mean(axis=1) * volumes(edges[:-1], edges[1:], axes)
    finite = np.isfinite(masses)
    near = masses[finite & (edges[:-1] < extent)].sum()
    if not finite[0] or masses[:_OCTAVE].sum() > 1e-5 * near:
        raise InputError(
            f"{key} is not finite in its core, or rises too steeply to be integrated there. {REMEDY}"
        )
    count = len(masses) if finite.all() else int(finite.argmin())
    has_decayed = masses[count - 4 : count].sum() < _NEGLIGIBLE * masses[:count].sum()
    if count < len(masses) and (finite[count + _OCTAVE :].any() or not has_decayed):
        raise InputError(
            f"{key} is not finite near r = {edges[count]:.3g}. Give it a value there, or end it with fluid.cutoff."
        )
    return masses[:count]


@np.errstate(all="ignore")
def survey(function: RadialFunction, axes: int, grid: Grid, tolerance: float, key: str) -> Survey | None:
    """None if it is zero everywhere. The grid only sets the scale of lengths."""
    extent = float(np.hypot.reduce(np.multiply(grid.shape, grid.spacing)))
    edges = min(grid.spacing) * 2.0 ** np.arange(-60, 50, 1 / _OCTAVE)
    values = function(nodes_of(edges[:-1], edges[1:]))
    masses = _masses(values, edges, axes, extent, key)
    if not (scale := masses.sum()):
        return None
    count, within, beyond = len(masses), masses.cumsum() / scale, masses[::-1].cumsum()[::-1] / scale
    decays = count < len(values) or masses[-_OCTAVE:].sum() < 1e-7 * scale
    last = np.count_nonzero(beyond > _NEGLIGIBLE) if decays else int(np.searchsorted(edges, 2 * extent))
    # The value on the axis needs the innermost panels, even where they hold next to nothing.
    first = max(
        min(np.count_nonzero(within < _NEGLIGIBLE), min(last, (within < 0.5).sum()) - 20 * _OCTAVE), 0
    )
    errors = misfits(coefficients_of(values[:last]), edges[:last], edges[1 : last + 1], axes)
    seeds = np.argsort(errors)[-_MOST_SEEDS:]
    seeds = seeds[
        (errors[seeds] > tolerance * scale) & (seeds >= first)
    ]  # a thin well would be missed without
    start = edges[np.unique(np.r_[first : last : _OCTAVE // 2, last, seeds, seeds + 1])]
    refined = fit(function, start, axes, tolerance, _MOST_PANELS).edges
    return Survey(
        refined, bool(decays), tolerance, edges[1 : count + 1], values[:count].max(axis=1), masses / scale
    )
