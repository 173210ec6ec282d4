"""Time integrators. Each takes a density and `draws`, and writes the transfers of one step."""

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.moves import move
from fddft_mpi.domain.stencils import closed_face_range
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Struct
from fddft_mpi.simd.vectors import fma


class Integrator(Struct):
    grid: Geometry
    drift: Pass  # density -> deterministic transfers
    noise: Pass  # density -> stochastic transfers
    choose_flux: Pass  # density -> `upwinded`
    weigh_mobility: Pass  # density -> `mobility_weights`
    early_noise: float  # the share of the noise that the first drift sees
    stage: Doubles
    # Face fields
    upwinded: Doubles
    mobility_weights: Doubles
    first_drift: Doubles
    second_drift: Doubles
    kicks: Doubles
    plain_kicks: Doubles


@routine
def combine(grid: Geometry, base: Pointer, weight: float, added: Pointer, out: Pointer) -> None:
    """out = base + weight × added, on every face."""
    for axis in range(grid.axes):
        for i in closed_face_range(grid, axis):
            store(out, i, fma(load(added, i), weight, load(base, i)))


@routine
def start_step(s: Integrator, density: Pointer, h: float, t: float) -> None:
    """`first_drift` and `kicks` at the start of the step. Whatever switches is fixed here for the step."""
    if s.choose_flux:
        run(s.choose_flux, density, s.upwinded, h, t)
    run(s.drift, density, s.first_drift, h, t)
    if s.weigh_mobility:
        run(s.weigh_mobility, density, s.mobility_weights, h, t)
    if s.noise:
        run(s.noise, density, s.kicks, h, t)


@routine
def _correct(s: Integrator, density: Pointer, out: Pointer, h: float, t: float) -> None:
    """Replace the transfers `out` by the kicks and the mean of the drifts before and after them, at time t."""
    grid = s.grid
    move(grid, density, out, s.stage)
    run(s.drift, s.stage, s.second_drift, h, t)
    for axis in range(grid.axes):
        for i in closed_face_range(grid, axis):
            store(out, i, fma(load(s.first_drift, i) + load(s.second_drift, i), 0.5, load(s.kicks, i)))


def euler(s: Integrator, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Euler–Maruyama: strong order ½, weak order 1. With Milstein's kicks, strong order 1."""
    start_step(s, density, h, t)
    combine(s.grid, s.kicks, 1.0, s.first_drift, out)
    return 0


def heun(s: Integrator, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """An Euler predictor, then the mean of the two drifts. Weak order 1; order 2 without noise."""
    start_step(s, density, h, t)
    combine(s.grid, s.kicks, 1.0, s.first_drift, out)
    _correct(s, density, out, h, t + h)
    return 0


def split_heun(s: Integrator, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Heun's step with part of the noise before the first drift, as `stepping.fused.split_heun` has it."""
    grid = s.grid
    middle = t + 0.5 * h
    start_step(s, density, h, middle)
    if s.noise:
        combine(grid, s.kicks, s.early_noise - 1.0, s.kicks, out)
        move(grid, density, out, s.stage)
        run(s.drift, s.stage, s.first_drift, h, middle)
    combine(grid, s.first_drift, 1.0 - s.early_noise, s.kicks, out)
    _correct(s, density, out, h, middle)
    return 0


def rk2(s: Integrator, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Platen's predictor-corrector of weak order 2. Its noise pass leaves Φ in `kicks`."""
    start_step(s, density, h, t)
    combine(s.grid, s.plain_kicks, 1.0, s.first_drift, out)
    _correct(s, density, out, h, t + h)
    _correct(s, density, out, h, t + h)
    return 0
