import numpy as np

from fddft_mpi.energy.free_energy import free_energy, hop_energies, update_potential
from fddft_mpi.engines.fields.assembly import assemble
from fddft_mpi.simd.structs import BoundPass
from tests.support.cases import plan_of


class Energies:
    """The passes of a case's free energy, on densities that a test supplies."""

    def __init__(self, case):
        self.parts = assemble(plan_of(case), 1, [])
        self.model, self.layout = self.parts.plan.model, self.parts.layout

    def _call(self, function, density, fields=1):
        field = self.layout.fill_ghosts(self.layout.table(density), self.layout.geometry.held_density)
        out = self.layout.field(fields)
        BoundPass(function, self.parts.energy)(field, out)
        return out.reshape(fields, -1)

    def free_energy(self, density):
        return self._call(free_energy, density)[0, 0]

    def excess_potential(self, density):
        return self.layout.cells_of(self._call(update_potential, density)[0])

    def hop_energies(self, density):
        """Insertion, removal, and what is shared across the upper face along each axis."""
        self.excess_potential(density)
        return np.array(
            [self.layout.cells_of(one) for one in self._call(hop_energies, density, 2 + density.ndim)]
        )
