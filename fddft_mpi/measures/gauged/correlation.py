"""The covariance in time of a case's own observable, by the method of `statistics.stationary`.

A count through a plane grows without end, so the current through the plane stands in for it.
"""

import numpy as np

from fddft_mpi.measures.estimators import variance
from fddft_mpi.measures.gauged.own import OfOne
from fddft_mpi.measures.statistic import Memory, StationaryStatistic, Variable
from fddft_mpi.measures.statistics.stationary import pair_differences, pair_means, paired_error
from fddft_mpi.reduction.tree import PAIRED, Arrays, Node


class OwnCorrelation(OfOne, StationaryStatistic):
    def declare(self) -> None:
        schedule, self._of_gains = self.plan.schedule, self.own_keys.through is not None
        first = schedule.first_stationary or 0
        self._lags = max(0, min(self.keys.lags, schedule.even_samples - first - 1))
        self._ring = max(
            0, min(self.keys.lags, schedule.even_samples - first)
        )  # a longer run may need them all
        self._taken = range(first + self._of_gains, schedule.even_samples)
        subject = f"the gain of {self.name} in unit time" if self._of_gains else self.name
        self.variables = {
            f"{self.name}_correlation": Variable(
                "lag",
                f"time covariance of {subject}",
                "variance - <(A(t + lag) - A(t))^2> / 2, from time.equilibrate on",
            )
        }

    def lacks(self, variable: str) -> str | None:
        return "time.equilibrate" if self.plan.schedule.first_stationary is None else None

    def _named(self, arrays: Arrays, prefix: str = "") -> Arrays:
        return {f"{prefix}own_{part}.{self.name}": array for part, array in arrays.items()}

    def _part(self, arrays: Arrays, part: str, prefix: str = "") -> np.ndarray:
        return arrays[f"{prefix}own_{part}.{self.name}"]

    def memory(self) -> Memory:
        return Memory(8 + 4 * self._lags, 2 + 2 * self._lags, per_trajectory=3 + 3 * self._ring)

    def state_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {
            "mean": (1,),
            "squares": (1,),
            "last": (1,),
            "recent": (self._ring, 2),
            "changes": (self._ring, 1),
        }
        return {f"own_{part}.{self.name}": shape for part, shape in shapes.items()}

    def update(self, state: Arrays, records: Arrays, first_sample: int) -> None:
        from fddft_mpi.reduction import histories

        values, last = self.values(records), self._part(state, "last")
        if self._of_gains:
            gains = np.diff(values, axis=1, prepend=last[:, None]) / (
                self.plan.settings.time.sample_every or 1.0
            )
            values, last[:] = gains, values[:, -1]
        start, stop = (max(edge - first_sample, 0) for edge in (self._taken.start, self._taken.stop))
        values, seen = np.ascontiguousarray(values[:, start:stop]), max(first_sample - self._taken.start, 0)
        if not values.size:
            return
        histories.add_to_averages(values, 0, seen, self._part(state, "mean"), self._part(state, "squares"))
        if self._ring:
            modes, (recent, changes) = (
                values.astype(complex),
                (self._part(state, one) for one in ("recent", "changes")),
            )
            histories.add_to_lags(modes.view(float), range(values.shape[1]), seen, recent, changes)

    @np.errstate(all="ignore")
    def record(self, state: Arrays) -> Arrays:
        """NaN at a lag that no two samples span."""
        samples = len(self._taken)
        record = {
            "mean": self._part(state, "mean").copy(),
            "within": self._part(state, "squares") / np.float64(samples),
            "change": self._part(state, "changes")[:, : self._lags, 0]
            / (2.0 * (samples - np.arange(1, self._lags + 1))),
        }
        return self._named({part: rows[:, None] for part, rows in record.items()})

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import SPREAD, accumulate

        own = {part: self._part(records, part) for part in ("mean", "within", "change")}
        between = pair_differences(own["mean"]) ** 2 / 2
        whole = pair_means(own["within"]) + between
        paired = {
            "between": between,
            "lagged": np.concatenate([whole, whole - pair_means(own["change"])], axis=2),
        }
        return self._named({part: accumulate(rows, SPREAD) for part, rows in own.items()}) | self._named(
            {part: accumulate(rows, SPREAD) for part, rows in paired.items()}, PAIRED
        )

    def estimates(self, total: Node) -> Arrays:
        count, samples = total.count, len(self._taken)
        mean, within, change = (self._part(total.arrays, part)[:, 0] for part in ("mean", "within", "change"))
        pooled = (count * within[0] + mean[1]) * samples / np.float64(count * samples - 1)
        lagged, between = (
            variance(self._part(total.arrays, part, PAIRED)[:, 0], total.pairs)
            for part in ("lagged", "between")
        )
        (name,) = self.variables
        return {
            name: np.r_[pooled, pooled - change[0]],
            f"{name}_error": paired_error(lagged, between, count),
        }
