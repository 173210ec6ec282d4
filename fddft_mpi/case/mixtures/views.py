"""One species, or one pair, seen as a case of a single fluid. What reads and checks those then serves a mixture."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from fddft_mpi.case.mixtures.keys import OWN_FIELDS, OWN_OR_COMMON, PairKeys
from fddft_mpi.case.schema import FluidSection, Reservoir, Settings
from fddft_mpi.energy.terms.pairs import Pairs
from fddft_mpi.errors import InputError


def _side_for(side: Any, name: str) -> Any:
    if isinstance(side, Reservoir) and isinstance(side.density, dict):
        return replace(side, density=side.density[name])
    return side


def of_species(settings: Settings, name: str) -> Settings:
    """As an ideal gas on its own, with nothing to watch."""
    own = settings.species[name]
    given = {key: value for key in (*OWN_FIELDS, "mass") if (value := getattr(own, key)) is not None}
    given |= {"excess": None, "functional": None, "square_gradient": 0.0, "mobility": "rho"}
    sides = {key: _side_for(side, name) for key, side in msgspec.structs.asdict(settings.boundary).items()}
    return replace(
        settings,
        boundary=replace(settings.boundary, **sides),
        fluid=replace(settings.fluid, model="ideal-gas", **given),
        initial=replace(settings.initial, density=own.density or 0.0, states=None),
        statistics=replace(settings.statistics, first_passage=None),
        species={},
        pair={},
        electrostatics=None,
        reactions=(),
        observables={},
    )


def of_each(settings: Settings, key: str) -> dict[str, Any]:
    """One of `OWN_OR_COMMON`: what holds for each species, or for the single fluid."""
    tables: Mapping[str, Any] = settings.species
    return {
        name: getattr(settings.fluid, key) if (own := getattr(keys, key, None)) is None else own
        for name, keys in (tables or {"": None}).items()
    }


def key_of(settings: Settings, key: str) -> str:
    """Where one of those is first given, for a message."""
    own = (name for name, keys in settings.species.items() if getattr(keys, key))
    return next((f"species.{name}.{key}" for name in own), f"fluid.{key}")


def species_keys(settings: Settings, name: str) -> dict[str, str]:
    """What the keys of that view are called in the mixture."""
    own = [key for key in OWN_OR_COMMON if getattr(settings.species[name], key) is not None]
    keys = {"initial.density": f"species.{name}.density"}
    if settings.electrostatics and settings.electrostatics.field and not settings.fluid.force:
        keys["fluid.force"] = "electrostatics.field"
    return keys | {f"fluid.{key}": f"species.{name}.{key}" for key in own}


def pairs_of(settings: Settings) -> Iterator[tuple[str, str, PairKeys]]:
    return ((one, other, keys) for one, others in settings.pair.items() for other, keys in others.items())


def of_pair(keys: PairKeys, temperature: Any = 1.0) -> FluidSection:
    given = {key: getattr(keys, key) for key in Pairs.Keys.__struct_fields__}
    return FluidSection(model=keys.model, temperature=temperature, **given)


def pair_keys(one: str, other: str) -> dict[str, str]:
    return {f"fluid.{key}": f"pair.{one}.{other}.{key}" for key in ("model", *Pairs.Keys.__struct_fields__)}


def renamed(text: str, keys: Mapping[str, str]) -> str:
    for old, new in keys.items():
        text = text.replace(old, new)
    return text


@contextlib.contextmanager
def naming(keys: Mapping[str, str]) -> Iterator[None]:
    """An error about a view names the mixture's own keys."""
    try:
        yield
    except InputError as error:
        raise InputError(renamed(str(error), keys)) from None
