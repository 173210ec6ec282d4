"""Time integrators. Each takes a density and `draws`, and writes the transfers of one step."""

from fddft_mpi.domain.geometry import Batch, closed_face_range
from fddft_mpi.domain.ghosts import move
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import fma


@routine
def combine(b: Batch, base: Pointer, weight: float, added: Pointer, out: Pointer) -> None:
    """out = base + weight × added, on every face."""
    for axis in range(b.axes):
        for i in closed_face_range(b, axis):
            store(out, i, fma(load(added, i), weight, load(base, i)))


@routine
def start_step(b: Batch, density: Pointer, h: float, t: float) -> None:
    """`first_drift` and `kicks` at the start of the step. Whatever switches is fixed here for the step."""
    if b.has_flux_choice:
        b.choose_flux(b, density, b.upwinded, h, t)
    b.drift(b, density, b.first_drift, h, t)
    if b.has_varying_weights:
        b.weigh_mobility(b, density, b.mobility_weights, h, t)
    if b.has_noise:
        b.noise(b, density, b.kicks, h, t)


@routine
def _correct(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> None:
    """Replace the transfers `out` by the kicks and the mean of the drifts before and after them, at time t."""
    move(b, density, out, b.stage)
    b.drift(b, b.stage, b.second_drift, h, t)
    for axis in range(b.axes):
        for i in closed_face_range(b, axis):
            store(out, i, fma(load(b.first_drift, i) + load(b.second_drift, i), 0.5, load(b.kicks, i)))


def euler(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Euler–Maruyama: strong order ½, weak order 1. With Milstein's kicks, strong order 1."""
    start_step(b, density, h, t)
    combine(b, b.kicks, 1.0, b.first_drift, out)
    return 0


def heun(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """An Euler predictor, then the mean of the two drifts. Weak order 1; order 2 without noise."""
    start_step(b, density, h, t)
    combine(b, b.kicks, 1.0, b.first_drift, out)
    _correct(b, density, out, h, t + h)
    return 0


def split_heun(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Heun's step with part of the noise before the first drift, as `stepping.fused.split_heun` has it."""
    middle = t + 0.5 * h
    start_step(b, density, h, middle)
    if b.has_noise:
        combine(b, b.kicks, b.early_noise - 1.0, b.kicks, out)
        move(b, density, out, b.stage)
        b.drift(b, b.stage, b.first_drift, h, middle)
    combine(b, b.first_drift, 1.0 - b.early_noise, b.kicks, out)
    _correct(b, density, out, h, middle)
    return 0


def rk2(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Platen's predictor-corrector of weak order 2. Its noise pass leaves Φ in `kicks`."""
    start_step(b, density, h, t)
    combine(b, b.plain_kicks, 1.0, b.first_drift, out)
    _correct(b, density, out, h, t + h)
    _correct(b, density, out, h, t + h)
    return 0
