"""Gives the batch of a mixture its test for a passage between steps."""

from fddft_mpi.domain.observables import OfCells, Through
from fddft_mpi.engines.fields.assembly import Assembly, build_crossings
from fddft_mpi.engines.fields.watching import mark_plane, own_crossings, slope_pass
from fddft_mpi.expressions.species import variable_of
from fddft_mpi.planning.plan import Plan
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping.mixtures import crossings
from fddft_mpi.stepping.observing.crossings import MOVES
from fddft_mpi.stepping.passage import Passage
from fddft_mpi.transport.reactions.kinetics import Kinetics


def crossing_pass(plan: Plan, each: list[Assembly], passage: Passage, kinetics: Kinetics | None) -> BoundPass:
    watched, size = plan.gauges.watched, each[0].layout.size
    slopes, moves, species = aligned_zeros(len(each) * size), aligned_zeros(MOVES * WIDTH), []
    for index, parts in enumerate(each):
        own = own_crossings(parts.layout, build_crossings(parts, passage))
        own.slopes = slopes[index * size :]
        if isinstance(watched, OfCells):
            own.slope = slope_pass(watched, variable_of(index), parts.layout)
        if isinstance(watched, Through) and index in watched.species:
            mark_plane(own, watched, parts.layout)
        species.append(crossings.OfSpecies(own=own, offset=index * size, moves=moves))
    s = crossings.MixedCrossings(first=species[0].own, species=len(each), moves=moves)
    s.of_species = [BoundPass(crossings.of_species, one) for one in species]
    if kinetics and isinstance(watched, OfCells):
        reactions = crossings.OfReactions(kinetics=kinetics, sign=passage.sign, slopes=slopes, moves=moves)
        s.of_reactions = BoundPass(crossings.of_reactions, reactions)
    return BoundPass(crossings.summed, s)
