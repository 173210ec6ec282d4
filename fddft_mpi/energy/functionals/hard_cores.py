"""Hard rods by Percus, and hard spheres by fundamental measure theory: Rosenfeld's, and White Bear.

docs/how-to/hard-cores.md has the formulas.
"""

import functools
import math
from collections.abc import Iterable, Sequence

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.functionals.shapes import rod_weights, sphere_weights
from fddft_mpi.energy.functionals.weighted import WeightedDensities
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import Expression, apply, parse
from fddft_mpi.expressions.species import variable_of

_MOST_WEIGHTS = 2e6
# White Bear's factor loses its digits as η goes to 0, so a series stands in there.
_THIRD_TERM = {
    "rosenfeld": "1",
    "white-bear": (
        "where(eta < 0.02, 1 - eta*(2/9 + eta*(1/18 + eta*(1/45 + eta*(1/90 + eta*(2/315 + eta/252))))), "
        "2/3*(eta + (1 - eta)^2*logarithm)*eta^-2)"
    ),
}
_SPHERES = (
    "-n0*logarithm + (n1*n2 - n1v_n2v)*(1 - eta)^-1 + n2*(n2*n2 - 3*n2v_n2v)*(1/(24*pi))*third*(1 - eta)^-2"
)


def _sum(terms: Iterable[Expression]) -> Expression:
    return functools.reduce(functools.partial(apply, "+"), terms)


def _measure(place: int, each: int, factors: Sequence[float]) -> Expression:
    """The sum over the species of one of their weighted densities, of which they have so many `each`."""
    own = (Expression(variable_of(species * each + place)) for species in range(len(factors)))
    return _sum(
        one if factor == 1 else apply("*", factor, one) for factor, one in zip(factors, own, strict=True)
    )


def _require_resolvable(diameters: Sequence[float], grid: Grid) -> None:
    if math.prod(max(diameters) / dx + 2 for dx in grid.spacing) > _MOST_WEIGHTS:
        raise InputError(
            f"fluid.sigma is {max(diameters) / min(grid.spacing):.3g} cells, and a particle would cover over "
            f"{_MOST_WEIGHTS:.0e} of them. Check its units, or use fewer grid.cells."
        )


def hard_rods(lengths: Sequence[float], temperature: float, grid: Grid) -> WeightedDensities:
    if grid.axes > 1:
        raise InputError('fluid.model = "hard-rods" is for a grid of one axis. Use "hard-spheres".')
    _require_resolvable(lengths, grid)
    weights = [
        one for species, size in enumerate(lengths) for one in rod_weights(species, size / 2, grid.spacing[0])
    ]
    ones = [1.0] * len(lengths)
    ends, eta = _measure(0, 2, ones), _measure(1, 2, ones)
    formula = parse("-ends*log(1 - eta)", "", [], ends=ends, eta=eta)
    return WeightedDensities(grid, weights, formula, weights[1::2], max(lengths), temperature)


def hard_spheres(
    diameters: Sequence[float], theory: str, temperature: float, grid: Grid
) -> WeightedDensities:
    _require_resolvable(diameters, grid)
    radii, each, ones = [size / 2 for size in diameters], 2 + grid.axes, [1.0] * len(diameters)
    weights = [
        one for species, radius in enumerate(radii) for one in sphere_weights(species, radius, grid.spacing)
    ]
    to_n1, to_n0 = ([1 / (4 * math.pi * radius**power) for radius in radii] for power in (1, 2))
    normals = [(_measure(2 + axis, each, to_n1), _measure(2 + axis, each, ones)) for axis in range(grid.axes)]
    parts = {"eta": _measure(1, each, ones)}
    parts["logarithm"] = parse("log(1 - eta)", "", [], **parts)
    parts["third"] = parse(_THIRD_TERM[theory], "", [], **parts)
    parts |= {f"n{order}": _measure(0, each, factors) for order, factors in enumerate((to_n0, to_n1, ones))}
    parts["n1v_n2v"] = _sum(apply("*", first, second) for first, second in normals)
    parts["n2v_n2v"] = _sum(apply("*", second, second) for _, second in normals)
    formula = parse(_SPHERES, "", [], **parts)
    return WeightedDensities(grid, weights, formula, weights[1::each], max(diameters), temperature)
