"""The statistics that a mixture has in place of those of a single fluid, and beside them."""

from fddft_mpi.measures.mixtures.electric_potential import ElectricPotential
from fddft_mpi.measures.mixtures.partial_structure import PartialStructureFactor
from fddft_mpi.measures.statistic import Statistic
from fddft_mpi.measures.statistics import STATISTICS
from fddft_mpi.measures.statistics.structure_factor import StructureFactor

OF_MIXTURES: list[type[Statistic]] = [
    *(PartialStructureFactor if one is StructureFactor else one for one in STATISTICS),
    ElectricPotential,
]
