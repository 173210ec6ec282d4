from fddft_mpi.engines.fields import stepper


class Stepper(stepper.Stepper):
    def free_energy(self, density):
        self.batch.call(self.batch.energy, self.field(density), self.batch.measured, 0.0, 0.0)
        return self.batch.measured[0]

    def excess_potential(self, density):
        self.batch.call(self.batch.update_potential, self.field(density), self.batch.potential, 0.0, 0.0)
        return self.layout.cells_of(self.batch.potential).copy()
