"""The time and the length of each step."""

from typing import NamedTuple

from fddft_mpi.simd.compiling import inline


class Clock(NamedTuple):
    """`regular_steps` steps of length `step`, then steps of `last_step` that end the run on time."""

    step: float
    regular_steps: int
    last_step: float


@inline
def time_of(clock: Clock, step: int) -> float:
    regular = min(step, clock.regular_steps)
    return regular * clock.step + (step - regular) * clock.last_step


@inline
def length_of(clock: Clock, step: int) -> float:
    return clock.step if step < clock.regular_steps else clock.last_step
