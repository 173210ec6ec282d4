"""A temperature that changes, in the kernels.

They go on dividing by the temperature of the start, T₀, and so need no change. What they divide is first
multiplied by the *coldness* T₀/T.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np

from fddft_mpi.domain.formulas import list_pass
from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy.model import Model
from fddft_mpi.energy.term import LocalTerm
from fddft_mpi.expressions.parsing import apply, number
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH

if TYPE_CHECKING:
    from fddft_mpi.energy.free_energy import Energy


class Heater(Struct):
    evaluate_temperature: Pass
    evaluate_potential: Pass  # if V moves
    start_temperature: float
    temperature: Doubles  # [16]
    coldness: Doubles  # [1]
    ghosts: int  # of reservoirs
    held_density: Doubles
    evaluate_local: Pass  # `held_density` -> the part of φ from the local terms
    held_nonlocal: Doubles  # the rest, which does not depend on T
    held_potential: Doubles


def heat(s: Heater, density: Pointer, external: Pointer, h: float, t: float) -> int:
    """A `move_potential` that also brings T, and φ in the reservoirs, to the time t."""
    run(s.evaluate_temperature, density, s.temperature, h, t)
    if s.evaluate_potential:
        run(s.evaluate_potential, density, external, h, t)
    s.coldness[0] = coldness = s.start_temperature / s.temperature[0]
    run(s.evaluate_local, s.held_density, s.held_potential, h, t)
    for i in range(0, s.ghosts, WIDTH):
        store(s.held_potential, i, (load(s.held_potential, i) + load(s.held_nonlocal, i)) * coldness)
    return 0


def add_heating(energy: "Energy", model: Model, layout: Layout) -> np.ndarray:
    """Gives the array in which the passes of the terms will find T."""
    assert model.heating
    held = layout.geometry.held_density.clip(model.floor)
    s = Heater(start_temperature=model.temperature, coldness=energy.coldness, ghosts=len(held))
    s.temperature, s.held_density = np.full(WIDTH, model.temperature), np.pad(held, (0, WIDTH))
    s.evaluate_temperature = list_pass(model.heating.temperature, layout, 1)
    slopes = [term.of_temperature[1] for term in model.terms if isinstance(term, LocalTerm)]
    local = functools.reduce(functools.partial(apply, "+"), slopes, number(0))
    s.evaluate_local = list_pass(local, layout, len(held), temperature=s.temperature)
    others = (term.bulk_potential(held) for term in model.terms if not isinstance(term, LocalTerm))
    s.held_nonlocal = np.pad(sum(others, 0.0 * held), (0, WIDTH))
    s.held_potential = energy.held_potential = np.pad(energy.held_potential, (0, WIDTH))
    s.evaluate_potential, energy.move_potential = energy.move_potential, BoundPass(heat, s)
    energy.is_heated = True
    return s.temperature
