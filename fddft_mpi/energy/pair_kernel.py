"""K on the grid: weights w with (K∗ρ)_j = Σ_m w_m ρ_{j+m}."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.quadrature import RadialFunction, integrate_boxes
from fddft_mpi.energy.radial.custom import Radial
from fddft_mpi.errors import InputError

_SPHERE_AREA = {1: 2.0, 2: 2 * np.pi, 3: 4 * np.pi}
# Cells along an axis over which a long tail is followed, where the grid itself is shorter.
_TAIL_CELLS = {1: 20_000, 2: 256, 3: 32}
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class PairKernel:
    grid: Grid
    weights: np.ndarray  # centred, with periodic images folded in and at most one weight for each
    unfolded: np.ndarray  # centred, as far as K reaches

    @property
    def total(self) -> float:
        return float(self.unfolded.sum())

    def offsets(self) -> list[np.ndarray]:
        """Of the entries of `weights`, along each axis."""
        return [np.arange(count) - count // 2 for count in self.weights.shape]

    @functools.cached_property
    def transform_shape(self) -> tuple[int, ...]:
        """Padded where the grid is not periodic, so that nothing wraps round."""
        from scipy.fft import next_fast_len

        along = zip(self.grid.shape, self.grid.periodic, self.weights.shape, strict=True)
        return tuple(n if wraps else next_fast_len(n + count // 2, real=True) for n, wraps, count in along)

    @property
    def wrapped(self) -> np.ndarray:
        """The weights on `transform_shape`, with that of a cell on itself first."""
        return self._wrapped_on(self.transform_shape)

    def _wrapped_on(self, shape: tuple[int, ...]) -> np.ndarray:
        wrapped = np.zeros(shape)
        wrapped[np.ix_(*self.offsets())] = self.weights
        return wrapped

    @functools.cached_property
    def spectrum(self) -> np.ndarray:
        """K̂(k) on `transform_shape`."""
        return self.spectrum_on(self.transform_shape)

    def spectrum_on(self, shape: tuple[int, ...]) -> np.ndarray:
        """The same with more padding."""
        return np.ascontiguousarray(np.fft.rfftn(self._wrapped_on(shape)).real)

    @functools.lru_cache(maxsize=2)  # noqa: B019
    def acting_on(self, waves: Waves) -> np.ndarray:
        """K̂ for each of them."""
        return self.spectrum if waves.are_modes else waves.of_stencil(self.weights)

    def convolve(self, field: np.ndarray) -> np.ndarray:
        """Over the cells of the grid alone."""
        from scipy import fft

        modes = fft.rfftn(field, self.transform_shape)
        modes *= self.spectrum
        return fft.irfftn(modes, self.transform_shape, overwrite_x=True)[tuple(map(slice, self.grid.shape))]

    def from_outside(self, values: Mapping[tuple[int, int], float]) -> np.ndarray:
        """K∗f where f has a value beyond each given (axis, end), and is zero in the grid and beyond walls.

        A corner between reservoirs holds their mean.
        """
        total = np.zeros(self.grid.shape)
        places = [[None, *(end for end in (0, 1) if (axis, end) in values)] for axis in range(self.grid.axes)]
        for region in itertools.product(*places):
            held = [values[axis, end] for axis, end in enumerate(region) if end is not None]
            if held:
                reaching = self.unfolded
                for axis, end in enumerate(region):
                    reaching = self._sum_over(reaching, axis, end)
                total += np.mean(held) * reaching
        return total

    def _sum_over(self, weights: np.ndarray, axis: int, end: int | None) -> np.ndarray:
        """For each cell along an axis, the weights that fall below the grid (0), above it (1) or in it."""
        if self.grid.periodic[axis]:
            return weights.sum(axis, keepdims=True)
        count, cells = weights.shape[axis], self.grid.shape[axis]
        running = np.insert(weights.cumsum(axis), 0, 0.0, axis)
        first = count // 2 - np.arange(cells)
        edges = {0: (0 * first, first), None: (first, first + cells), 1: (first + cells, 0 * first + count)}[
            end
        ]
        return running.take(edges[1].clip(0, count), axis) - running.take(edges[0].clip(0, count), axis)


def _cut_off(kernel: RadialFunction, cutoff: float, r: np.ndarray) -> np.ndarray:
    return np.where(r <= cutoff, kernel(r), 0.0)


@np.errstate(all="ignore")
def _radial_survey(radial: Radial, grid: Grid) -> tuple[float | None, float, float]:
    """∫K over all space (None if it diverges), ∫|K| near the grid, and the radius that holds all of K."""
    edges = np.union1d(min(grid.spacing) * 2.0 ** np.arange(-60, 50, 0.25), radial.sharp)
    low, size = edges[:-1, None], np.diff(edges)[:, None]

    def in_shell(r: np.ndarray) -> np.ndarray:
        return _SPHERE_AREA[grid.axes] * r ** (grid.axes - 1) * radial.kernel(r)

    masses = np.abs(integrate_boxes(in_shell, low, size, np.inf))
    near = edges[:-1] < np.hypot.reduce(np.multiply(grid.shape, grid.spacing))
    scale = masses[near].sum()
    if not np.isfinite(scale) or masses[:4].sum() > 1e-4 * scale:
        raise InputError(f"{radial.key} is not finite, or cannot be integrated near r = 0. Soften it there.")
    # Far out, a formula such as r²exp(−r²) can overflow on its way to zero.
    masses = masses[: np.flatnonzero(np.isfinite(masses)).max() + 1]
    if not np.isfinite(masses).all() or masses[-4:].sum() > 1e-7 * scale:
        return None, scale, np.inf
    held = np.count_nonzero(masses[::-1].cumsum()[::-1] > _NEGLIGIBLE * scale) + 1
    return integrate_boxes(in_shell, low[:held], size[:held], 1e-13 * scale).sum(), scale, edges[held - 1]


def _orthant(radial: Radial, grid: Grid, reach: list[int], sampling: str, scale: float) -> np.ndarray:
    shape, spacing = [cells + 1 for cells in reach], np.array(grid.spacing)
    index = np.indices(shape).reshape(grid.axes, -1).T
    if sampling == "point":
        with np.errstate(all="ignore"):
            return (radial.kernel(np.linalg.norm(index * spacing, axis=1)) * spacing.prod()).reshape(shape)
    low, size = np.maximum(index - 0.5, 0) * spacing, np.where(index == 0, 0.5, 1.0) * spacing
    integrals = integrate_boxes(
        radial.kernel, low, size, scale * (1e-13 if grid.axes == 1 else 1e-9), radial.sharp
    )
    return (integrals * 2.0 ** (index == 0).sum(axis=1)).reshape(shape)


def _fold(weights: np.ndarray, axis: int, cells: int, periodic: bool) -> np.ndarray:
    offsets = np.arange(weights.shape[axis]) - weights.shape[axis] // 2
    if not periodic:
        return weights.compress(np.abs(offsets) < cells, axis)
    if len(offsets) <= cells:
        return weights
    folded = np.zeros((cells, *np.delete(weights.shape, axis)))
    np.add.at(folded, (offsets + cells // 2) % cells, np.moveaxis(weights, axis, 0))
    return np.moveaxis(folded, 0, axis)


def discretise(radial: Radial, sampling: str, cutoff: float | None, grid: Grid, walled: bool) -> PairKernel:
    """Integrated over cells, K keeps its total, so the bulk phase diagram does not depend on the spacing."""
    if cutoff is not None:
        radial = radial._replace(kernel=functools.partial(_cut_off, radial.kernel, cutoff))
    total, scale, radius = _radial_survey(radial, grid)
    if total is None and not walled:
        raise InputError(
            f"{radial.key} does not decay fast enough to be summed over periodic images or reservoirs. "
            'Give fluid.cutoff, or set boundary.all = "no-flux".'
        )
    tail = 0 if total is None else _TAIL_CELLS[grid.axes]
    reach = [int(min(radius / dx + 1, max(n, tail))) for n, dx in zip(grid.shape, grid.spacing, strict=True)]
    orthant = _orthant(radial, grid, reach, sampling, scale)
    if not np.isfinite(orthant).all():
        raise InputError(
            f'{radial.key} is not finite on the grid. Soften it, or use kernel_sampling = "cell".'
        )
    unfolded = np.pad(orthant, [(cells, 0) for cells in reach], "reflect")
    if total is not None and sampling == "cell" and scale > 0:
        shortfall = total - unfolded.sum()
        if abs(shortfall) <= 0.01 * scale:
            unfolded += shortfall * np.abs(unfolded) / np.abs(unfolded).sum()
        elif not walled:
            raise InputError(
                "The pair kernel is far wider than the grid. Enlarge grid.length, or give fluid.cutoff."
            )
    weights = unfolded
    for axis, (cells, periodic) in enumerate(zip(grid.shape, grid.periodic, strict=True)):
        weights = _fold(weights, axis, cells, periodic)
    return PairKernel(grid, weights, unfolded)
