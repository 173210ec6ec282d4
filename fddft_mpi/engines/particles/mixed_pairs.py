"""The pair forces of a mixture, and the substep that they allow."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fddft_mpi.case.mixtures import views
from fddft_mpi.energy.mixtures.pairs import PairMatrix
from fddft_mpi.engines.particles.pairs import PairForce, accurate_step
from fddft_mpi.planning.plan import Plan


class Link(NamedTuple):
    one: int  # the species that feels the force
    other: int
    is_mutual: bool  # the other is another species, and feels it too
    force: PairForce

    @property
    def directions(self) -> list[tuple[int, int]]:
        """Who feels it, and from whom."""
        return [(self.one, self.other), (self.other, self.one)][: 1 + self.is_mutual]


def links_of(plan: Plan, particles: Sequence[float]) -> Iterator[Link]:
    """Those that move anything. `particles` has the number of each species."""
    assert plan.mixture
    for matrix in (term for term in plan.mixture.terms if isinstance(term, PairMatrix)):
        for first, second, keys in views.pairs_of(plan.settings):
            one, other = plan.species.index(first), plan.species.index(second)
            term = matrix.pairs[one, other]
            if term.kernel.unfolded.any() and particles[one] and particles[other]:
                with views.naming(views.pair_keys(first, second)):
                    force = PairForce(plan, term, keys.cutoff, max(particles[one], particles[other]))
                if force.table.any():
                    yield Link(one, other, keys.reciprocal and one != other, force)


class MixedPairs:
    usual_crowding = 1.0  # each link measures it against its own usual densities

    def __init__(self, plan: Plan, links: list[Link], particles: Sequence[float]) -> None:
        self.links, self._models = links, [part.model for part in plan.parts]
        self._starts = [model.densest_start * plan.settings.grid.cross_section for model in self._models]
        meetings = (
            (1 + (one != other))
            * particles[one]
            * force.partners_among(self._starts[other], particles[other])
            for one, other, _, force in links
        )
        self.partners = sum(meetings) / sum(particles)
        self.substep = min(map(self._substep_of, range(len(self._models))))

    def usual_density(self, link: Link, species: int) -> float:
        return link.force.usual_density(self._starts[species])

    def _substep_of(self, species: int) -> float:
        """The sum of the sizes of a matrix's row bounds its eigenvalues, whether it is symmetric or not."""
        felt = [(link, source) for link in self.links for one, source in link.directions if one == species]
        if not felt:
            return math.inf
        k = np.concatenate([link.force.wavenumbers for link, _ in felt])
        # Beyond its own wavenumbers, the quadrature of a spectrum fails, and the spectrum has died away.
        stiffness = sum(
            self.usual_density(link, source) * link.force.spectrum(k) * (k <= link.force.wavenumbers[-1])
            for link, source in felt
        )
        fastest = max(
            self._models[one].fastest_diffusion for one in (species, *(source for _, source in felt))
        )
        return min(
            accurate_step(stiffness * k**2 / now.friction, now.diffusion * k**2, fastest * k**2)
            for now in self._models[species].extremes
        )
