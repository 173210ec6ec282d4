"""The registry of statistics. A new one is a file in this folder, and a line here."""

import pkgutil

from fddft_mpi.measures.statistic import Statistic

_REGISTRY = (
    "density:DensityMoments",
    "totals:ParticlesAndEnergy",
    "energy_of_mean:EnergyOfMean",
    "structure_factor:StructureFactor",
    "covariance:Covariance",
    "distribution:Distribution",
    "stationary:Stationary",
)
STATISTICS: list[type[Statistic]] = [pkgutil.resolve_name(f"{__name__}.{entry}") for entry in _REGISTRY]
