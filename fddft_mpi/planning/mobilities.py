"""From the keys of a case to the mobility of each species."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fddft_mpi.case import dynamics
from fddft_mpi.case.fields import parse_temperature
from fddft_mpi.case.mixtures.views import of_each
from fddft_mpi.case.schema import Settings
from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box
from fddft_mpi.energy.mobility import Mobility, is_plain
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import Expression, parse, substitute
from fddft_mpi.expressions.species import densities_by_name, variable_of


def _key(settings: Settings, species: int) -> str:
    own = [
        f"species.{name}" if keys.mobility is not None else "fluid" for name, keys in settings.species.items()
    ]
    return f"{own[species] if own else 'fluid'}.mobility"


def mobility_of(
    settings: Settings, species: int, boxes: Sequence[Box], typical: Sequence[float]
) -> Mobility | None:
    """None where the kernels' own ρ serves. In a mobility, `rho` is the density of the species itself."""
    given, key = list(of_each(settings, "mobility").values())[species], _key(settings, species)
    if is_plain(given) and (settings.fluid.ideal or not dynamics.is_staged(settings)):
        return None
    densities = densities_by_name(list(settings.species)) | {"rho": Expression(variable_of(species))}
    formula, temperature = (
        parse(given, key, ["T"], **densities),
        parse_temperature(settings.fluid.temperature),
    )
    if formula.uses("T") and temperature.uses("t"):
        raise InputError(
            f"{key} cannot use T while fluid.temperature depends on t. Put that into fluid.diffusion."
        )
    formula = substitute(formula, T=temperature)
    return Mobility(formula, species, tuple(typical), boxes[species].least, settings.fluid.ideal)


def with_mobilities(settings: Settings, models: Sequence[Model]) -> tuple[Model, ...]:
    boxes, typical = [one.box for one in models], [one.typical_density for one in models]
    return tuple(
        replace(one, mobility=mobility_of(settings, own, boxes, typical)) for own, one in enumerate(models)
    )


def require_mobile(settings: Settings, models: Sequence[Model]) -> None:
    for species, model in enumerate(models):
        if model.mobility:
            values = np.where(model.solid, 0.0, model.mobility.as_given([one.initial for one in models]))
            remedy = " for the initial density. It must be finite, and not negative."
            faulty = ~np.isfinite(values) | (values < -1e-12 * np.abs(values).max())
            fields.refuse_cells(faulty, values, model.grid.centres, _key(settings, species), remedy)
