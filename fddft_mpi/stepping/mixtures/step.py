"""One step of all species: on their own where nothing couples them, and else stage by stage together."""

import numpy as np

from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Integers, Pass, Passes, Struct
from fddft_mpi.simd.vectors import WIDTH, minimum, splat, where
from fddft_mpi.transport.thin import Status

STATUSES = len(Status)


class MixedStep(Struct):
    species: int
    size: int  # of the field of one
    status: Integers  # [Status] of the whole, as the loop and a repair set it
    statuses: Integers  # [species][Status]
    reached: Doubles  # [16]: the verdict on all
    own_reached: Doubles  # [species][16]
    alone: Passes  # [species]: its whole step, if there are no terms
    # Else those of `energy.mixtures.coupling`, and for each species those of `stages`
    find_potentials: Pass
    find_hop_energies: Pass
    look: Passes
    hop: Passes
    shake: Passes
    drift: Passes
    move: Passes
    conclude: Passes
    is_corrector: Integers  # [1]
    stage: Doubles  # [species] fields


@routine
def _for_each(s: MixedStep, passes: Pointer, densities: Pointer, out: Pointer, h: float, t: float) -> None:
    for one in range(s.species):
        run(passes[one], shifted(densities, one * s.size), shifted(out, one * s.size), h, t)


@inline
def _how_many(s: MixedStep, status: int) -> int:
    count = 0
    for one in range(s.species):
        count += s.statuses[one * STATUSES + status] != 0
    return count


@inline
def _judge(s: MixedStep) -> None:
    lowest = splat(np.inf)
    for one in range(s.species):
        own = load(s.own_reached, one * WIDTH)
        lowest = where((own == own) & (lowest == lowest), minimum(lowest, own), np.nan)
    store(s.reached, 0, lowest)


@inline
def _together(s: MixedStep, densities: Pointer, out: Pointer, h: float, t: float) -> None:
    middle = t + 0.5 * h
    _for_each(s, s.look, densities, out, h, t)
    run(s.find_potentials, densities, out, h, middle)
    if _how_many(s, Status.LISTED.value):
        run(s.find_hop_energies, densities, out, h, middle)
    _for_each(s, s.hop, densities, out, h, t)
    # One species that is thin throughout still takes the stages: the others see its predicted state.
    if _how_many(s, Status.ALL_THIN.value) < s.species:
        _for_each(s, s.shake, densities, out, h, t)
        for corrects in range(2):
            s.is_corrector[0] = corrects
            run(s.find_potentials, s.stage, out, h, middle)
            _for_each(s, s.drift, densities, out, h, t)
    _for_each(s, s.move, densities, out, h, t)
    _judge(s)
    for one in range(s.species):
        run(s.conclude[one], densities, s.reached, h, t)


def step(s: MixedStep, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    for first in range(0, s.species * STATUSES, STATUSES):
        s.statuses[first + Status.NODE.value] = s.status[Status.NODE.value]
        s.statuses[first + Status.ALL_THICK.value] &= s.status[Status.ALL_THICK.value]
    s.status[Status.ALL_THICK.value] = 1  # until anything but this pass changes the densities
    if s.find_potentials:
        _together(s, densities, out, h, t)
    else:
        _for_each(s, s.alone, densities, out, h, t)
        _judge(s)
    return 0
