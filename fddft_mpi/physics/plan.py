"""A case made ready to run: its model, its step and its schedule."""

from dataclasses import dataclass

import msgspec

from fddft_mpi.case.fields import FieldFunction
from fddft_mpi.case.schema import Settings
from fddft_mpi.physics import hopping
from fddft_mpi.physics.model import Model, build_model
from fddft_mpi.physics.schedule import Schedule, resolve_time
from fddft_mpi.physics.stability import Stiffness

# Where the densities of a run come from.
FIELDS, PARTICLES, LAMMPS = "fields", "particles", "lammps"


@dataclass(frozen=True, eq=False)
class Plan:
    settings: Settings  # with the step and the sampling interval filled in
    model: Model
    schedule: Schedule
    stiffness: Stiffness
    source: str = FIELDS

    @property
    def stops_at_passage(self) -> bool:
        passage = self.settings.statistics.first_passage
        return bool(passage and passage.stop)

    @property
    def kept(self) -> int:
        return min(self.settings.output.keep_trajectories, self.settings.ensemble.trajectories)

    @property
    def particles_per_cell(self) -> float:
        """N_c in the cell of a typical particle at the start, or in the thinnest reservoir if that is fewer."""
        initial = self.model.initial
        typical = (initial**2).sum() / initial.sum() if initial.any() else 0.0
        densities = [density for density in (typical, *self.model.reservoirs.values()) if density > 0]
        return float(min(densities, default=0.0)) * self.model.grid.cell_volume


def make_plan(
    settings: Settings, potential_function: FieldFunction | None = None, source: str = FIELDS
) -> Plan:
    model = build_model(settings, potential_function)
    stiffness = Stiffness(model, settings.scheme, settings.time.end)
    if settings.scheme.noise == "hopping" and source == FIELDS:
        time = resolve_time(
            settings.time, settings.time.step or hopping.default_step(model, settings, stiffness)
        )
        hopping.require_countable(model, time, stiffness)
    else:
        time = resolve_time(settings.time, settings.time.step or stiffness.default_step())
    return Plan(msgspec.structs.replace(settings, time=time), model, Schedule.of(time), stiffness, source)
