"""When steps and samples fall."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from fddft_mpi import limits
from fddft_mpi.case.schema import TimeSection
from fddft_mpi.errors import InputError

_ROUNDING = 1e-9


def _pieces(length: float, longest: float) -> int:
    if not length / longest <= limits.MAX_STEPS:
        raise InputError(
            f"time.end needs more than {limits.MAX_STEPS:.1e} steps of {longest:.3g}. Shorten it, lengthen "
            "time.step, or, if the step was chosen for you, check the units of the grid and of the fluid."
        )
    return max(1, math.ceil(length / longest * (1 - _ROUNDING)))


def require_few_samples(time: TimeSection) -> None:
    if time.sample_every and time.end / time.sample_every > limits.MAX_SAMPLES:
        raise InputError(f"time.sample_every gives more than {limits.MAX_SAMPLES:,} samples. Raise it.")


def resolve_time(time: TimeSection, default_step: float) -> TimeSection:
    """Fill in the step and the sampling interval. A step is shortened until it divides the interval."""
    _pieces(time.end, time.step or default_step)
    step, interval = time.step, time.sample_every
    if interval is None:
        interval = time.end / 100 if step is None else step * max(1, round(time.end / 100 / step))
    interval = min(interval, time.end)
    fitted = interval / _pieces(interval, step or default_step)
    if step is None or not math.isclose(step, fitted, rel_tol=1e-12):
        step = fitted
    return msgspec.structs.replace(time, step=step, sample_every=interval)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Samples are evenly spaced, but for a shorter last interval that ends on time with steps of its own."""

    step: float
    regular_steps: int
    last_step: float
    sample_steps: np.ndarray
    times: np.ndarray
    even_samples: int
    first_stationary: int | None

    @classmethod
    def of(cls, time: TimeSection) -> "Schedule":
        assert time.step is not None and time.sample_every is not None
        stride = _pieces(time.sample_every, time.step)
        even = math.floor(time.end / time.sample_every * (1 + _ROUNDING)) + 1
        steps, times = stride * np.arange(even), time.sample_every * np.arange(even)
        regular, rest, last_step = int(steps[-1]), time.end - times[-1], time.step
        if rest > _ROUNDING * time.end:
            last_step = rest / _pieces(rest, time.step)
            steps, times = np.append(steps, regular + _pieces(rest, time.step)), np.append(times, 0.0)
        times[-1] = time.end
        first = None
        if time.equilibrate is not None:
            first = int(np.searchsorted(times, time.equilibrate * (1 - _ROUNDING)))
        return cls(time.step, regular, float(last_step), steps, times, even, first)

    @property
    def steps(self) -> int:
        return int(self.sample_steps[-1])

    def samples_between(self, start: int, stop: int) -> range:
        """Those taken on the way from step `start` to step `stop`.

        One at `start` itself counts if that is step 0, or if no step is taken.
        """
        first = np.searchsorted(self.sample_steps, start, "right" if 0 < start < stop else "left")
        return range(int(first), int(np.searchsorted(self.sample_steps, stop, "right")))
