"""Statistics pooled over trajectories and over the samples from `time.equilibrate` on.

Each trajectory keeps its own time averages. Only these are independent, so the errors come from their
scatter and allow for any correlation in time. A pooled variance is the mean variance *within* trajectories
plus the variance *between* their means. docs/results.md derives the errors.
"""

import math

import numpy as np

from fddft_mpi.domain.grid import Grid, mode_shape, multiplicity
from fddft_mpi.measures.sampled import pair_differences, power, transform, variance
from fddft_mpi.planning.schedule import Schedule
from fddft_mpi.reduction import histories
from fddft_mpi.reduction.moments import SPREAD
from fddft_mpi.reduction.tree import Arrays, Node, accumulate
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH


def _pair_means(rows: np.ndarray) -> np.ndarray:
    return (rows[1::2] + rows[:-1:2]) / 2


def _both_parts(floats: np.ndarray) -> np.ndarray:
    """The sum over the real and the imaginary part of each mode."""
    return floats[..., ::2] + floats[..., 1::2]


def _error(of_pairs: np.ndarray, of_between: np.ndarray, count: int) -> np.ndarray:
    """A pair averages two `within` terms but holds one `between` term, so the latter is not doubled."""
    return np.sqrt(np.maximum(2 * of_pairs - of_between, of_pairs / 2) / count)


class Stationary:
    def __init__(self, grid: Grid, schedule: Schedule, lags: int) -> None:
        assert schedule.first_stationary is not None
        self._grid, self._first = grid, schedule.first_stationary
        self._samples, self._even = len(schedule.times) - self._first, schedule.even_samples - self._first
        self.lags = max(0, min(lags, self._even - 1))
        # Padding keeps separations from wrapping round an axis that is not periodic.
        self._padded = tuple(
            n if wraps else 2 * n for n, wraps in zip(grid.shape, grid.periodic, strict=True)
        )
        self._sizes = {"cell": grid.cells, "mode": 2 * math.prod(grid.mode_shape)}
        if self._padded != grid.shape:
            self._sizes["padded"] = 2 * math.prod(mode_shape(self._padded))
        self._for_separations = "padded" if "padded" in self._sizes else "mode"

    def state_shapes(self) -> dict[str, tuple[int, ...]]:
        """What each trajectory carries along. It all starts at zero."""
        floats = self._sizes["mode"]
        sums = {
            f"{name}_{part}": (size,) for name, size in self._sizes.items() for part in ("mean", "squares")
        }
        return {**sums, "recent": (self.lags, floats), "changes": (self.lags, floats // 2)}

    def update(self, state: Arrays, density: np.ndarray, first_sample: int) -> None:
        """Take in `density` [trajectory][sample][cell]."""
        seen = max(first_sample - self._first, 0)
        density = np.ascontiguousarray(density[:, max(self._first - first_sample, 0) :])
        if not density.size:
            return
        values = {"cell": density, "mode": transform(self._grid, density).view(float)}
        if "padded" in self._sizes:
            values["padded"] = transform(self._grid, density, self._padded).view(float)
        for name, samples in values.items():
            histories.add_to_averages(samples, seen, state[f"{name}_mean"], state[f"{name}_squares"])
        if self.lags:
            evenly_spaced = np.ascontiguousarray(values["mode"][:, : max(self._even - seen, 0)])
            space = aligned_zeros(2 * WIDTH * (self.lags + evenly_spaced.shape[1]))
            histories.add_to_lags(evenly_spaced, seen, state["recent"], state["changes"], space)

    def record(self, state: Arrays) -> Arrays:
        """Of trajectories that have ended."""
        record = {"change": state["changes"] / (2 * (self._even - np.arange(1, self.lags + 1)))[:, None]}
        for name in self._sizes:
            record[f"{name}_mean"] = state[f"{name}_mean"].copy()
            squares = state[f"{name}_squares"] / self._samples
            record[f"{name}_within"] = squares if name == "cell" else _both_parts(squares)
        return {name: rows[:, None] for name, rows in record.items()}

    def _by_separation(self, spectrum: np.ndarray) -> np.ndarray:
        """From a power spectrum to the covariance at each separation, averaged over the pairs of cells."""
        grid, lead = self._grid, spectrum.shape[:-1]
        sums = np.fft.irfftn(
            spectrum.reshape(*lead, *mode_shape(self._padded)), self._padded, range(-grid.axes, 0)
        )
        pairs = np.ones(())
        for cells, periodic in zip(grid.shape, grid.periodic, strict=True):
            pairs = np.multiply.outer(pairs, cells - np.arange(cells) * (not periodic))
        within_grid = tuple(map(slice, (*lead, *grid.shape)))
        return (sums[within_grid] / pairs).reshape(*lead, grid.cells)

    def _over_modes(self, spectrum: np.ndarray) -> np.ndarray:
        return (spectrum * multiplicity(self._grid.shape).ravel()).sum(axis=-1)

    def summarise(self, records: Arrays) -> Arrays:
        arrays = {name: accumulate(rows, SPREAD) for name, rows in records.items()}
        # For each pair of trajectories: its own estimate of a variance, and the `between` part of that.
        paired = {}
        for name in self._sizes:
            difference = pair_differences(records[f"{name}_mean"])
            between = (difference**2 if name == "cell" else power(difference.view(complex))) / 2
            paired[name] = np.stack([_pair_means(records[f"{name}_within"]) + between, between], axis=2)
        paired["separation"] = self._by_separation(paired[self._for_separations])
        paired.pop("padded", None)
        change = _pair_means(records["change"])
        paired["total"], paired["total_change"] = self._over_modes(paired["mode"]), self._over_modes(change)
        paired["total_lagged"] = paired["total"][:, :, :1] - paired["total_change"]
        paired["lagged"] = np.subtract(paired["mode"][:, :, :1], change, out=change)
        return arrays | {f"pair_{name}": accumulate(rows, SPREAD) for name, rows in paired.items()}

    @np.errstate(all="ignore")
    def estimates(self, node: Node) -> Arrays:
        """By the names of the results file, with flat features."""
        count, arrays = node.count, {name: array[:, 0] for name, array in node.arrays.items()}
        scale = self._grid.cell_volume / self._grid.cells

        def pooled(name: str) -> np.ndarray:
            between = arrays[f"{name}_mean"][1]
            total = count * arrays[f"{name}_within"][0] + (
                between if name == "cell" else _both_parts(between)
            )
            return total * self._samples / np.float64(count * self._samples - 1)

        def scatter(name: str) -> np.ndarray:
            return variance(arrays[f"pair_{name}"], node.pairs)

        def error(name: str) -> np.ndarray:
            of_pairs, of_between = scatter(name)
            return _error(of_pairs, of_between, count)

        structure, change = pooled("mode"), arrays["change"][0]
        total = self._over_modes(structure)
        lost = self._over_modes(change) / total
        of_total, of_between = scatter("total")
        of_ratio = (1 - lost) * (scatter("total_change") - lost * of_total) + lost * scatter("total_lagged")
        ratio_error = _error(of_ratio, lost**2 * of_between, count) / total
        lagged_error = _error(scatter("lagged"), scatter("mode")[1], count)
        return {
            "stationary_mean": arrays["cell_mean"][0],
            "stationary_mean_error": np.sqrt(variance(arrays["cell_mean"], count) / count),
            "stationary_variance": pooled("cell"),
            "stationary_variance_error": error("cell"),
            "stationary_structure_factor": scale * structure,
            "stationary_structure_factor_error": scale * error("mode"),
            "spatial_correlation": self._by_separation(pooled(self._for_separations)),
            "spatial_correlation_error": error("separation"),
            "time_correlation": np.r_[total / total, 1 - lost],
            "time_correlation_error": np.r_[0 * error("total"), ratio_error],
            "intermediate_scattering": scale * np.vstack([structure, structure - change]),
            "intermediate_scattering_error": scale * np.vstack([error("mode"), lagged_error]),
        }
