"""From the keys of a case to its mixture. A new term is a line in `_TERMS`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fddft_mpi.case.case import change
from fddft_mpi.case.mixtures import views
from fddft_mpi.case.mixtures.faults import is_reciprocal
from fddft_mpi.case.mixtures.reactions import network_of
from fddft_mpi.case.schema import Settings
from fddft_mpi.domain.box import Box
from fddft_mpi.energy.functionals.functional import Functional
from fddft_mpi.energy.functionals.gradient import Gradients
from fddft_mpi.energy.functionals.user import Function, UserFunctional
from fddft_mpi.energy.mixtures.functional import MixedFunctional
from fddft_mpi.energy.mixtures.local import LocalExcess
from fddft_mpi.energy.mixtures.pairs import PairMatrix
from fddft_mpi.energy.mixtures.term import MixtureTerm
from fddft_mpi.energy.model import Model
from fddft_mpi.energy.radial.custom import uses_temperature
from fddft_mpi.energy.terms.hard_cores import cores_of
from fddft_mpi.energy.terms.pairs import Pairs
from fddft_mpi.errors import InputError
from fddft_mpi.keys import FieldData
from fddft_mpi.planning.mixtures.charges import charges_of, force_with_field
from fddft_mpi.planning.mixtures.mixture import Mixture, System
from fddft_mpi.planning.mobilities import require_mobile, with_mobilities
from fddft_mpi.planning.models import build_model, user_functionals
from fddft_mpi.readers.packing import pack, unpack


def _local_excess(settings: Settings, bare: Mixture) -> MixtureTerm | None:
    text = settings.fluid.excess
    return None if text is None else LocalExcess(text, bare.species, bare.temperature, bare.box)


def _pairs(settings: Settings, bare: Mixture) -> MixtureTerm | None:
    found: dict[tuple[int, int], Pairs] = {}
    is_walled = not (any(bare.grid.periodic) or bare.reservoirs)
    for one, other, keys in views.pairs_of(settings):
        with views.naming(names := views.pair_keys(one, other)):
            pair = Pairs.of(views.of_pair(keys, bare.temperature), bare.grid, is_walled)
        assert pair
        pair = replace(
            pair, key=views.renamed(pair.key, names), doubt=pair.doubt and views.renamed(pair.doubt, names)
        )
        first, second = bare.species.index(one), bare.species.index(other)
        found |= {(first, second): pair} | ({(second, first): pair} if keys.reciprocal else {})
    follows = any(uses_temperature(keys) for _, _, keys in views.pairs_of(settings))
    boxes = [model.box for model in bare.models]
    return PairMatrix(dict(sorted(found.items())), boxes, is_reciprocal(settings), follows) if found else None


def _functionals(settings: Settings, bare: Mixture) -> list[MixtureTerm]:
    sizes, coefficients = (
        list(views.of_each(settings, key).values()) for key in ("sigma", "square_gradient")
    )
    found: list[Functional | None] = [
        cores_of(settings.fluid, sizes, bare.temperature, bare.grid),
        Gradients(coefficients, bare.grid) if any(coefficients) else None,
        UserFunctional(bare.grid, len(sizes)) if settings.fluid.functional else None,
    ]
    boxes, typical = [one.box for one in bare.models], np.array([one.typical_density for one in bare.models])
    return [MixedFunctional(one, boxes, typical) for one in found if one]


_TERMS: list[Callable[[Settings, Mixture], MixtureTerm | None]] = [_local_excess, _pairs, charges_of]


def species_settings(settings: Settings, name: str) -> Settings:
    """The view by which a species is planned."""
    view = views.of_species(settings, name)
    view = change(view, "fluid", force=force_with_field(settings, name, view.fluid.force))
    if states := settings.initial.loaded_states:
        typical = unpack(states.typical, "initial.states")[list(settings.species).index(name)]
        return change(view, "initial", density=FieldData(values=pack(typical)))
    return view


def _species_model(settings: Settings, name: str) -> Model:
    with views.naming(views.species_keys(settings, name)):
        return build_model(species_settings(settings, name))


def _require_steady_temperature(mixture: Mixture) -> None:
    for term in mixture.terms if mixture.models[0].heating else ():
        if term.uses_temperature or mixture.reservoirs:
            cause = "depends on T" if term.uses_temperature else "reaches into reservoirs"
            raise InputError(
                f"fluid.temperature depends on t, and {term.key} {cause}. A mixture cannot have both. Keep the "
                "temperature steady, and quench with initial.states."
            )


def build_mixture(settings: Settings, functional: Function | None = None) -> Mixture:
    models = with_mobilities(settings, [_species_model(settings, name) for name in settings.species])
    require_mobile(settings, models)
    reservoirs = {side: sum(model.reservoirs[side] for model in models) for side in models[0].reservoirs}
    solid, floor = np.all([model.solid for model in models], axis=0), min(model.floor for model in models)
    bare = Mixture(tuple(settings.species), models, Box(models[0].grid, solid, reservoirs, floor, np.inf))
    terms = (*(term for build in _TERMS if (term := build(settings, bare))), *_functionals(settings, bare))
    for own in user_functionals(terms):
        own.function = functional
    for term in terms:
        term.require_finite(bare.initial)
    mixture = replace(bare, terms=terms, reactions=network_of(settings))
    _require_steady_temperature(mixture)
    return mixture


def build_system(
    settings: Settings,
    potential_function: Callable[..., np.ndarray] | None = None,
    functional: Function | None = None,
) -> System:
    return (
        build_mixture(settings, functional)
        if settings.species
        else build_model(settings, potential_function, functional)
    )
