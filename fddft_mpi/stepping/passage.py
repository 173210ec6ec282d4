"""The test for a first passage, after each step."""

from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Struct
from fddft_mpi.simd.vectors import bit_set


class Passage(Struct):
    observable: Pass  # density -> a value for each lane; none if nothing is watched
    crossed: Pass  # one of `stepping.crossings`, to test between steps
    threshold: float
    sign: float  # 1 for a passage upwards, −1 for one downwards
    stops: int  # a trajectory that has passed
    before: Doubles  # [16]: the observable at the start of the step
    after: Doubles


@inline
def passed_lanes(s: Passage, earlier: Pointer, density: Pointer, h: float, t: float) -> int:
    """In the step of length h, if it is not 0, that led from `earlier` to `density`."""
    run(s.observable, density, s.after, 0.0, t)
    passed = bit_set((load(s.after, 0) - s.threshold) * s.sign > 0.0)
    if s.crossed:
        if h:
            passed |= run(s.crossed, earlier, density, h, t)
        store(s.before, 0, load(s.after, 0))
    return passed
