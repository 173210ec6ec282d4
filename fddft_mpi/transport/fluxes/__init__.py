"""The deterministic fluxes, by the names that `scheme.flux` takes."""

from fddft_mpi.transport.flux import Flux
from fddft_mpi.transport.fluxes import central, exponential, hybrid, upwind

FLUXES: dict[str, type[Flux]] = {
    "exponential": exponential.Exponential,
    "hybrid": hybrid.Hybrid,
    "central": central.Central,
    "upwind": upwind.Upwind,
}
