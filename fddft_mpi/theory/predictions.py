"""Picks the theories that hold for a case."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.model import Model
from fddft_mpi.engines.registry import engine_for
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.models import build_model
from fddft_mpi.theory.independent_particles import IndependentParticles
from fddft_mpi.theory.prediction import Prediction
from fddft_mpi.theory.rounded_particles import RoundedParticles
from fddft_mpi.theory.uniform_fluid import BinnedGas, InertialFluid, SteppedFluid, UniformFluid
from fddft_mpi.theory.variances import uniform_structure_factor


def follows_no_theory(settings: Settings) -> bool:
    """Trajectories that are held do not. And every theory here needs to know how the start scatters, and φ."""
    passage = settings.statistics.first_passage
    return bool((passage and passage.stop) or settings.initial.states or settings.fluid.functional)


def predictions(settings: Settings, source: str, times: Sequence[float]) -> list[Prediction]:
    """Of a single fluid. A mixture has `theory.mixtures.predictions`."""
    if settings.species or follows_no_theory(settings):
        return []
    model = build_model(settings)
    return of_fluid(settings, model, engine_for(source, settings, model), times)


def of_fluid(settings: Settings, model: Model, engine: Engine, times: Sequence[float]) -> list[Prediction]:
    """The right answer first; then, for a uniform field run, what its scheme should give instead."""
    structure, found = uniform_structure_factor(model), list[Prediction]()
    if model.mass:
        return [] if structure is None else [InertialFluid(model, settings, structure)]
    if engine.on_grid and not model.interacts and engine.rounds_start(settings, model):
        found.append(RoundedParticles(model, settings, engine, times))
    elif model.bulk.ideal_weight and not model.interacts and (structure is None or np.ptp(model.initial)):
        found.append(IndependentParticles(model, settings, times))
    elif structure is not None:
        binned = not engine.on_grid and not model.interacts
        found.append((BinnedGas if binned else UniformFluid)(model, settings, structure))
    if found and not engine.on_grid and not isinstance(found[0], BinnedGas):
        found[0].label += " on the grid"  # particles also move, and interact, within cells
    if structure is not None and engine.on_grid and not (engine.exact_step or engine.own_choice):
        stepped = SteppedFluid(model, settings, engine, structure)
        if stepped.stable:
            found.append(stepped)
    return found
