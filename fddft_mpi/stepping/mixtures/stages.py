"""`whole_particles.step` of one species, cut where it needs φ anew, since that depends on all the others."""

from fddft_mpi.domain.moves import move_by
from fddft_mpi.simd.memory import Pointer, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Integers, Struct
from fddft_mpi.stepping.fused.parts import Fused
from fddft_mpi.stepping.fused.split_heun import PREDICTED_SCATTER, find_drift, find_kick
from fddft_mpi.stepping.whole_particles import (
    WholeStep,
    draw_hops,
    draw_noise,
    keep_positive,
    mark,
    move_counts,
    tidy_up,
)
from fddft_mpi.transport.face_rates import hold_potential
from fddft_mpi.transport.thin import Status


class Stages(Struct):
    whole: WholeStep
    fused: Fused  # none where every cell is always thin
    is_corrector: Integers  # [1]


def look(s: Stages, density: Pointer, _: Pointer, h: float, t: float) -> int:
    mark(s.whole, density)
    return 0


def hop(s: Stages, density: Pointer, _: Pointer, h: float, t: float) -> int:
    draw_hops(s.whole, density, h, t)
    return 0


def shake(s: Stages, density: Pointer, _: Pointer, h: float, t: float) -> int:
    """Leaves the state of the first drift in `fused.stage`."""
    fused = s.fused
    draw_noise(s.whole)
    find_kick(fused, density, h, True)
    move_by(fused.grid, density, fused.early_noise, fused.kicks, fused.stage)
    return 0


def drift(s: Stages, density: Pointer, _: Pointer, h: float, t: float) -> int:
    """The predictor leaves the state of the second drift there."""
    fused, corrects, early = s.fused, s.is_corrector[0], s.fused.early_noise
    hold_potential(fused.faces, fused.stage, h, t)
    length, shares = (0.5 * h, (0.5 + 0.5 * early, 0.5)) if corrects else (h, (1.0 - early, 0.0))
    find_drift(
        fused, fused.stage, length, shares, fused.transfers, 1.0 if corrects else PREDICTED_SCATTER, True
    )
    if not corrects:
        move_by(fused.grid, density, 1.0, fused.transfers, fused.stage)
    return 0


def move(s: Stages, density: Pointer, out: Pointer, h: float, t: float) -> int:
    whole = s.whole
    all_thin = whole.thin.status[Status.ALL_THIN.value]
    store(
        whole.lanes.reached,
        0,
        move_counts(whole, density, whole.thin.hops if all_thin else whole.limiter.transfers, out),
    )
    if not all_thin:
        keep_positive(whole, density, out, h, t)
    return 0


def conclude(s: Stages, _: Pointer, reached: Pointer, h: float, t: float) -> int:
    """`reached` is the verdict on all species."""
    whole = s.whole
    if whole.tally:
        run(
            whole.tally,
            whole.thin.hops if whole.thin.status[Status.ALL_THIN.value] else whole.limiter.transfers,
            reached,
            h,
            t,
        )
    tidy_up(whole)
    return 0
