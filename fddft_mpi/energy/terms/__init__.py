"""The terms of the excess free energy. A fluid is those that its keys call for, beside the ideal term and V."""

from fddft_mpi.energy.term import Term
from fddft_mpi.energy.terms import (
    hard_cores,
    hard_spheres,
    local_excess,
    pairs,
    square_gradient,
    user_functional,
    virial,
)

TERMS: tuple[type[Term], ...] = (
    hard_spheres.HardSpheres,
    local_excess.LocalExcess,
    virial.Virial,
    pairs.Pairs,
    hard_cores.HardCores,
    square_gradient.SquareGradient,
    user_functional.FromPython,
)
