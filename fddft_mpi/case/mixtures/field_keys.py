"""`case.field_keys` for the fields of species, the tables of pairs and the fixed charge."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from fddft_mpi.case import field_keys, fields
from fddft_mpi.case.mixtures.keys import OWN_FIELDS, PairKeys
from fddft_mpi.case.mixtures.views import (
    naming,
    of_pair,
    of_species,
    pair_keys,
    pairs_of,
    renamed,
    species_keys,
)
from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.terms.pairs import Pairs
from fddft_mpi.errors import InputError
from fddft_mpi.keys import FieldData
from fddft_mpi.readers.arrays import Centres

SECTIONS = ("species", "pair", "electrostatics", "reactions")
_FIXED = "electrostatics.fixed_charge"


def given_from_python(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """For each species, by the keys of its view. The fixed charge stands beside them."""
    species = data.get("species")
    tables = (
        {name: own for name, own in species.items() if isinstance(own, dict)}
        if isinstance(species, dict)
        else {}
    )
    found = {
        name: field_keys.given_from_python({"initial": own, "fluid": own}) for name, own in tables.items()
    }
    section = data.get("electrostatics")
    fixed = section.get("fixed_charge") if isinstance(section, dict) else None
    return found | {_FIXED: {_FIXED: fixed} if field_keys.is_from_python(fixed) else {}}


def stand_ins(from_python: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    return {
        key if key == _FIXED else f"species.{name}.{key.partition('.')[2]}": value
        for name, given in from_python.items()
        for key, value in field_keys.stand_ins(given).items()
    }


def _loaded_pair(one: str, other: str, keys: PairKeys, folder: Path, remembered: Settings | None) -> PairKeys:
    with naming(pair_keys(one, other)):
        earlier = remembered.pair.get(one, {}).get(other) if remembered else None
        return replace(keys, **Pairs.read_files(keys, folder, earlier))


def loaded(
    settings: Settings,
    from_python: Mapping[str, Mapping[str, Any]],
    folder: Path,
    centres: Centres,
    remembered: Settings | None,
) -> Settings:
    if settings.species and getattr(settings.fluid.potential, "function", None):
        raise InputError(_no_function("fluid.potential"))
    species = {}
    for name, own in settings.species.items():
        earlier = of_species(remembered, name) if remembered and name in remembered.species else None
        with naming(species_keys(settings, name)):
            view = field_keys.loaded(of_species(settings, name), from_python[name], folder, centres, earlier)
        if getattr(view.fluid.potential, "function", None):
            raise InputError(_no_function(f"species.{name}.potential"))
        found = {
            key: getattr(view.initial if key == "density" else view.fluid, key)
            for key in ("density", *OWN_FIELDS)
        }
        species[name] = replace(own, **{key: found[key] for key in found if getattr(own, key) is not None})
    pairs = {
        one: {other: _loaded_pair(one, other, keys, folder, remembered) for other, keys in others.items()}
        for one, others in settings.pair.items()
    }
    if charges := settings.electrostatics:
        before = remembered and remembered.electrostatics and remembered.electrostatics.fixed_charge
        given, end = from_python[_FIXED].get(_FIXED), settings.time.end
        fixed = field_keys.loaded_field(charges.fixed_charge, given, before, _FIXED, folder, centres, end)
        charges = replace(charges, fixed_charge=fixed)
    return replace(settings, species=species, pair=pairs, electrostatics=charges)


def _no_function(key: str) -> str:
    return f"{key} is a Python function of time, which a mixture does not take. Write it as an expression."


def echoes(settings: Settings) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in settings.species:
        keys = species_keys(settings, name)
        found |= {
            renamed(key, keys): echo for key, echo in field_keys.echoes(of_species(settings, name)).items()
        }
    for one, other, pair in pairs_of(settings):
        found |= {f"pair.{one}.{other}.{key}": echo for key, echo in Pairs.echoes(of_pair(pair)).items()}
    fixed = settings.electrostatics and settings.electrostatics.fixed_charge
    if isinstance(fixed, FieldData) and fixed.file:
        found[_FIXED] = fields.echo(fixed, _FIXED)
    return found


def _flat(key: str, value: Any) -> dict[str, Any]:
    if isinstance(value, list):
        return {
            full: one
            for place, entry in enumerate(value, 1)
            for full, one in _flat(f"{key}.{place}", entry).items()
        }
    if isinstance(value, dict) and "values" not in value:
        return {
            full: one for name, entry in value.items() for full, one in _flat(f"{key}.{name}", entry).items()
        }
    return {key: field_keys.one_spelling(value, key)}


def respelt(sections: Mapping[str, Any]) -> dict[str, Any]:
    """Of the sections in `SECTIONS`, by key. The order of the species decides their noise."""
    order = {"species": list(sections["species"])} if "species" in sections else {}
    return order | {
        key: value for name, table in sections.items() for key, value in _flat(name, table).items()
    }
