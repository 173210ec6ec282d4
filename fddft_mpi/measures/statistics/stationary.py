"""Statistics pooled over trajectories and over the samples from `time.equilibrate` on.

Each trajectory keeps its own time averages. Only these are independent, so the errors come from their
scatter and allow for any correlation in time. A pooled variance is the mean variance *within* trajectories
plus the variance *between* their means. docs/reference/results.md derives the errors.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from fddft_mpi.domain.grid import mode_shape, multiplicity
from fddft_mpi.measures.channels import Channels
from fddft_mpi.measures.estimators import deviations, mean_error, variance
from fddft_mpi.measures.statistic import Memory, StationaryStatistic, Variable
from fddft_mpi.measures.statistics.structure_factor import DEFINITION
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Node

_POOLED = "pooled over trajectories and over the samples from time.equilibrate on"


def _power(modes: np.ndarray) -> np.ndarray:
    return modes.real**2 + modes.imag**2


def pair_differences(rows: np.ndarray) -> np.ndarray:
    """Within each pair of trajectories. Half its square estimates a variance without knowing the mean."""
    return rows[1::2] - rows[:-1:2]


def pair_means(rows: np.ndarray) -> np.ndarray:
    return (rows[1::2] + rows[:-1:2]) / 2


def _both_parts(floats: np.ndarray) -> np.ndarray:
    """The sum over the real and the imaginary part of each mode."""
    return floats[..., ::2] + floats[..., 1::2]


def paired_error(of_pairs: np.ndarray, of_between: np.ndarray, count: int) -> np.ndarray:
    """A pair averages two `within` terms but holds one `between` term, so the latter is not doubled."""
    return np.sqrt(np.maximum(2 * of_pairs - of_between, of_pairs / 2) / count)


class Stationary(StationaryStatistic):
    variables = {
        "stationary_mean": Variable("species space", "stationary mean density", _POOLED),
        "stationary_variance": Variable("species space", "stationary variance of the density", _POOLED),
        "stationary_structure_factor": Variable(
            "species other_species modes", "stationary structure factor", f"{DEFINITION}; {_POOLED}"
        ),
        "spatial_correlation": Variable(
            "species other_species separations",
            "spatial correlation",
            "stationary covariance, averaged over the pairs of cells so far apart",
        ),
        "time_correlation": Variable(
            "lag species other_species",
            "time correlation",
            "1 - <(rho(t + lag) - rho(t))^2> / (2 variance), both averaged over the cells",
        ),
        "intermediate_scattering": Variable(
            "lag species other_species modes",
            "intermediate scattering function",
            "S(k) - n dV <|rho_k(t + lag) - rho_k(t)|^2> / 2",
        ),
    }
    axes = {"lag": "time lag"}

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        grid, schedule = self.grid, plan.schedule
        self._first = schedule.first_stationary or 0
        self._samples, self._even = len(schedule.times) - self._first, schedule.even_samples - self._first
        self._lags = max(0, min(plan.settings.statistics.lags, self._even - 1))
        self._ring = max(0, min(plan.settings.statistics.lags, self._even))  # a longer run may need them all
        # Padding keeps separations from wrapping round an axis that is not periodic.
        self._padded = tuple(
            n if wraps else 2 * n for n, wraps in zip(grid.shape, grid.periodic, strict=True)
        )
        self._channels = channels = Channels(plan.gauges.fields)
        self._modes = math.prod(grid.mode_shape)
        self._sizes = {"cell": plan.width, "mode": 2 * channels.count * self._modes}
        if self._padded != grid.shape:
            self._sizes["padded"] = 2 * channels.count * math.prod(mode_shape(self._padded))
        self._for_separations = "padded" if "padded" in self._sizes else "mode"

    def lacks(self, variable: str) -> str | None:
        return "time.equilibrate" if self.plan.schedule.first_stationary is None else None

    def coordinates(self) -> Arrays:
        return {"lag": np.arange(self._lags + 1) * (self.plan.settings.time.sample_every or 0)}

    def memory(self) -> Memory:
        cells, modes, lags = self.plan.width, self._channels.pairs * self._modes, self._lags
        return Memory(
            accumulators=12 * cells + (10 + 4 * lags) * modes + 3 * self._sizes.get("padded", 0),
            estimates=6 * cells + (4 + 2 * lags) * modes,
            per_trajectory=sum(map(math.prod, self.state_shapes().values())),
        )

    def warm_up(self) -> None:
        from fddft_mpi.reduction import histories

        rows = np.zeros((2, 1, 2))
        histories.add_to_averages(rows, 0, 0, rows[:, 0].copy(), rows[:, 0].copy())
        histories.add_to_lags(rows, range(1), 0, rows.copy(), np.zeros((2, 1, 1)))
        if self._channels.unlike:
            self._add_to_turning(rows[:0], range(0), 0, {"recent": rows[:0], "turning": rows[:0]})

    def state_shapes(self) -> dict[str, tuple[int, ...]]:
        floats = self._sizes["mode"]
        sums: dict[str, tuple[int, ...]] = {
            f"{name}_{part}": (size,) for name, size in self._sizes.items() for part in ("mean", "squares")
        }
        if unlike := len(self._channels.unlike):
            sums["turning"] = (self._ring, 2 * unlike * self._modes)
        return {**sums, "recent": (self._ring, floats), "changes": (self._ring, floats // 2)}

    @functools.cached_property
    def _start_modes(self) -> np.ndarray:
        from fddft_mpi.reduction.fourier import transform

        return transform(self.plan, self.plan.system.initial.reshape(self._channels.species, -1)).view(float)

    def _add_to_turning(self, modes: np.ndarray, samples: range, seen: int, state: Arrays) -> None:
        """Squared differences cannot tell which of two species leads."""
        from fddft_mpi.reduction.pairs_of_species import add_to_turning

        add_to_turning(
            modes, samples.start, len(samples), seen, state["recent"], self._start_modes, state["turning"]
        )

    def update(self, state: Arrays, records: Arrays, first_sample: int) -> None:
        from fddft_mpi.reduction import histories
        from fddft_mpi.reduction.fourier import modes_of, transform

        density = np.ascontiguousarray(records["density"])
        seen, early = max(first_sample - self._first, 0), max(self._first - first_sample, 0)
        if early >= density.shape[1]:
            return
        # Each comes with the count of samples to pass over.
        values = {
            "cell": (density, early),
            "mode": (self._channels.of(modes_of(self.plan, records)).view(float), early),
        }
        if "padded" in self._sizes:
            values["padded"] = (
                self._channels.of(transform(self.plan, density[:, early:], self._padded)).view(float),
                0,
            )
        for name, (samples, first) in values.items():
            histories.add_to_averages(samples, first, seen, state[f"{name}_mean"], state[f"{name}_squares"])
        if self._ring:
            evenly_spaced = range(early, density.shape[1])[: max(self._even - seen, 0)]
            if self._channels.unlike:
                self._add_to_turning(values["mode"][0], evenly_spaced, seen, state)
            histories.add_to_lags(values["mode"][0], evenly_spaced, seen, state["recent"], state["changes"])

    def record(self, state: Arrays) -> Arrays:
        terms = self._even - np.arange(1, self._lags + 1)
        record = {"change": state["changes"][:, : self._lags] / (2 * terms)[:, None]}
        if self._channels.unlike:
            turning = _both_parts(state["turning"][:, : self._lags]) / (2 * terms)[:, None]
            record["change"] = self._channels.covariances(record["change"]) - self._channels.antisymmetric(
                turning
            )
        for name in self._sizes:
            record[f"{name}_mean"] = state[f"{name}_mean"].copy()
            squares = state[f"{name}_squares"] / self._samples
            record[f"{name}_within"] = squares if name == "cell" else _both_parts(squares)
        return {name: rows[:, None] for name, rows in record.items()}

    def _by_separation(self, spectrum: np.ndarray) -> np.ndarray:
        """From a power spectrum to the covariance at each separation, averaged over the pairs of cells."""
        grid, lead = self.grid, (*spectrum.shape[:-1], self._channels.pairs)
        sums = np.fft.irfftn(
            spectrum.reshape(*lead, *mode_shape(self._padded)), self._padded, range(-grid.axes, 0)
        )
        pairs = np.ones(())
        for cells, periodic in zip(grid.shape, grid.periodic, strict=True):
            pairs = np.multiply.outer(pairs, np.full(cells, cells) if periodic else cells - np.arange(cells))
        within_grid = tuple(map(slice, (*lead, *grid.shape)))
        return (sums[within_grid] / pairs).reshape(*lead[:-1], lead[-1] * grid.cells)

    def _over_modes(self, spectrum: np.ndarray) -> np.ndarray:
        """A mixture keeps an axis for its pairs."""
        if self.plan.species:
            spectrum = spectrum.reshape(*spectrum.shape[:-1], self._channels.pairs, self._modes)
        return (spectrum * multiplicity(self.grid.shape).ravel()).sum(axis=-1)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import SPREAD, accumulate

        own = ["change", *(f"{name}_{part}" for name in self._sizes for part in ("mean", "within"))]
        arrays = {name: accumulate(records[name], SPREAD) for name in own}
        # For each pair of trajectories: its own estimate of a variance, and the `between` part of that.
        paired = {}
        for name in self._sizes:
            difference = pair_differences(records[f"{name}_mean"])
            between = (difference**2 if name == "cell" else _power(difference.view(complex))) / 2
            paired[name] = np.stack([pair_means(records[f"{name}_within"]) + between, between], axis=2)
            if name != "cell":
                paired[name] = self._channels.covariances(paired[name])
        paired["separation"] = self._by_separation(paired[self._for_separations])
        paired.pop("padded", None)
        change = pair_means(records["change"])
        paired["total"], paired["total_change"] = self._over_modes(paired["mode"]), self._over_modes(change)
        paired["total_lagged"] = paired["total"][:, :, :1] - paired["total_change"]
        paired["lagged"] = np.subtract(paired["mode"][:, :, :1], change, out=change)
        return arrays | {f"pair_{name}": accumulate(rows, SPREAD) for name, rows in paired.items()}

    def _time_correlation(
        self, summed: np.ndarray, change: np.ndarray, scatter: Callable[[str], np.ndarray], count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """With its error. Between two species it is over the root of their variances, whose own error is left out."""
        lost, (of_total, of_between) = change / summed, scatter("total")
        of_ratio = (1 - lost) * (scatter("total_change") - lost * of_total) + lost * scatter("total_lagged")
        at_once = paired_error(of_total, of_between, count)
        value = np.concatenate([[summed / summed], 1 - lost])
        error = np.concatenate([[0 * at_once], paired_error(of_ratio, lost**2 * of_between, count) / summed])
        if not self._channels.unlike:
            return value, error
        own = np.eye(self._channels.species, dtype=bool).ravel()
        size = np.sqrt(np.outer(summed[own], summed[own])).ravel()
        between = np.vstack([at_once, paired_error(scatter("total_lagged"), of_between, count)])
        return np.where(own, value, np.vstack([summed, summed - change]) / size), np.where(
            own, error, between / size
        )

    def estimates(self, total: Node) -> Arrays:
        count, pairs = total.count, total.pairs
        arrays = {name: array[:, 0] for name, array in total.arrays.items()}
        scale = self.grid.cell_volume / self.grid.cells

        def pooled(name: str) -> np.ndarray:
            between = arrays[f"{name}_mean"][1]
            squares = count * arrays[f"{name}_within"][0] + (
                between if name == "cell" else _both_parts(between)
            )
            squares = squares if name == "cell" else self._channels.covariances(squares)
            return squares * self._samples / np.float64(count * self._samples - 1)

        def scatter(name: str) -> np.ndarray:
            return variance(arrays[f"pair_{name}"], pairs)

        def error(name: str) -> np.ndarray:
            of_pairs, of_between = scatter(name)
            return paired_error(of_pairs, of_between, count)

        structure, change = pooled("mode"), arrays["change"][0]
        in_time = self._time_correlation(
            self._over_modes(structure), self._over_modes(change), scatter, count
        )
        lagged_error = paired_error(scatter("lagged"), scatter("mode")[1], count)
        return {
            "stationary_mean": arrays["cell_mean"][0],
            "stationary_mean_error": mean_error(arrays["cell_mean"], count),
            "stationary_variance": pooled("cell"),
            "stationary_variance_error": error("cell"),
            "stationary_structure_factor": scale * structure,
            "stationary_structure_factor_error": scale * error("mode"),
            "spatial_correlation": self._by_separation(pooled(self._for_separations)),
            "spatial_correlation_error": error("separation"),
            "time_correlation": in_time[0],
            "time_correlation_error": in_time[1],
            "intermediate_scattering": scale * np.vstack([structure, structure - change]),
            "intermediate_scattering_error": scale * np.vstack([error("mode"), lagged_error]),
        }

    def reference(self, densities: np.ndarray) -> Arrays:
        grid, late, space = self.grid, densities[:, self._first :], tuple(range(2, densities.ndim))
        pooled, divisor = deviations(late, (0, 1)), len(late) * self._samples - 1
        modes, scale = np.fft.rfftn(pooled, axes=space), grid.cell_volume / grid.cells
        structure = (np.abs(modes) ** 2).sum(axis=(0, 1)) / divisor
        correlation = np.empty(grid.shape)
        for shift in np.ndindex(grid.shape):
            products = pooled * np.roll(pooled, np.negative(shift), space)
            within = [
                slice(None if wraps or not d else -d) for d, wraps in zip(shift, grid.periodic, strict=True)
            ]
            correlation[shift] = products[(..., *within)].mean(axis=space).sum() / divisor

        def change(values: np.ndarray, lag: int) -> np.ndarray:
            return (np.abs(values[:, lag : self._even] - values[:, : self._even - lag]) ** 2).mean(
                axis=(0, 1)
            ) / 2

        lags = range(self._lags + 1)
        return {
            "stationary_mean": late.mean(axis=(0, 1)),
            "stationary_mean_error": pooled.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(len(late)),
            "stationary_variance": (pooled**2).sum(axis=(0, 1)) / divisor,
            "stationary_structure_factor": scale * structure,
            "spatial_correlation": correlation,
            "time_correlation": np.array(
                [1 - change(pooled, lag).mean() / correlation.flat[0] for lag in lags]
            ),
            "intermediate_scattering": np.array([scale * (structure - change(modes, lag)) for lag in lags]),
        }
