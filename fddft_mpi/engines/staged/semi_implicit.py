"""Gives a batch the semi-implicit step."""

import functools

import numpy as np

from fddft_mpi.domain.formulas import fields_pass
from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy.functionals.gradient_passes import build_springs
from fddft_mpi.energy.mixtures.poisson import Poisson
from fddft_mpi.energy.mixtures.poisson_passes import spectrum_pass
from fddft_mpi.engines.staged.assembly import Frame, in_turn
from fddft_mpi.planning.mixtures.mixture import mobilities_at, paces_at
from fddft_mpi.planning.staged.plans import StagedOutlook
from fddft_mpi.planning.staged.semi_implicit import ImplicitPart
from fddft_mpi.simd.chains import redirected
from fddft_mpi.simd.structs import BoundPass, python_pass
from fddft_mpi.stepping.staged import semi_implicit
from fddft_mpi.stepping.staged.implicit_solve import WORK_FIELDS, Implicit
from fddft_mpi.stepping.staged.step import add_to_tally


def _uniform_rates(frame: Frame, part: ImplicitPart, species: int, squares: np.ndarray) -> np.ndarray:
    """L in the uniform fluid that is most like the start."""
    system, model = frame.plan.system, frame.plan.system.models[species]
    typical = np.array([max(one.typical_density, one.box.least) for one in system.models])
    stiffness = part.curvatures_at(typical)[species] + part.gradients[species] * squares
    ideal = model.bulk.ideal_weight * paces_at(system, typical)[species]
    return np.asarray(
        squares * (ideal + mobilities_at(system, typical)[species] * stiffness) / model.friction
    )


def _implicit(frame: Frame, part: ImplicitPart, species: int, curvatures: np.ndarray) -> Implicit:
    layout: Layout = frame.each[species].layout
    mover, sides = frame.movers[species], Poisson(layout.grid, frozenset(layout.box.reservoirs))
    s = Implicit(grid=layout.geometry, faces=mover.faces, is_uniform=part.is_uniform, felt=layout.field())
    s.springs, s.has_ideal_term = (
        build_springs([part.gradients[species]], [layout.box], layout),
        mover.has_ideal_term,
    )
    if part.is_uniform:
        s.curvature, s.mobility = part.curvatures[0].value, mover.mobility
    else:
        s.curvatures, s.mobilities = curvatures[species * layout.size :], layout.face_field()
        s.hops, s.response, s.work = layout.face_field(2), layout.face_field(), layout.field(WORK_FIELDS)
    rates = _uniform_rates(frame, part, species, sides.waves.squares(layout.grid.spacing))

    @functools.lru_cache(maxsize=4)
    def inverse(step: float) -> BoundPass:
        return spectrum_pass(sides, 1 / (1 + step / 2 * rates), layout, frame.faults)

    step = frame.plan.schedule.step
    s.invert, s.length = inverse(step), [step]
    s.renew = python_pass(
        lambda _source, _target, length: setattr(s, "invert", inverse(length)), 1, frame.faults
    )
    return s


def add_semi_implicit_step(frame: Frame) -> None:
    outlook, layout, stages = frame.plan.outlook, frame.layout, frame.stages
    assert isinstance(outlook, StagedOutlook) and outlook.implicit_part
    part, each = outlook.implicit_part, []
    stages.middle, curvatures = layout.field(stages.species), layout.field(stages.species)
    for species, mover in enumerate(frame.movers):
        s = semi_implicit.SemiImplicit(mover=mover, implicit=_implicit(frame, part, species, curvatures))
        s.later_potential, s.change, s.source, s.correction = (layout.field() for _ in range(4))
        s.middle, s.kicks = stages.middle[species * layout.size :], layout.face_field()
        each.append(s)
    find_curvatures = (
        [] if part.is_uniform else [redirected(fields_pass(part.curvatures, layout), curvatures)]
    )
    stages.before_first = in_turn(frame.find_potentials, frame.find_mobilities, find_curvatures)
    stages.between, stages.before_second = in_turn(frame.find_potentials), in_turn(frame.find_mobilities)
    stages.first = [BoundPass(semi_implicit.predict, one) for one in each]
    stages.second = [BoundPass(semi_implicit.correct, one) for one in each]
    stages.conclude = [BoundPass(add_to_tally, one) for one in frame.movers]
