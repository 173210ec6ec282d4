"""Fills in the defaults that depend on other keys, and refuses keys that do not go together."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from fddft_mpi import limits
from fddft_mpi.case import dynamics
from fddft_mpi.case.conversion import default_of, to_settings
from fddft_mpi.case.fields import parse_temperature
from fddft_mpi.case.mixtures.faults import mixture_faults
from fddft_mpi.case.observable_keys import observable_faults
from fddft_mpi.case.schema import WHITE_NOISES, Reservoir, SchemeSection, Settings
from fddft_mpi.energy.terms import TERMS
from fddft_mpi.energy.terms.hard_spheres import USUAL_CORES
from fddft_mpi.errors import InputError
from fddft_mpi.key_owners import OWNERS
from fddft_mpi.keys import AXES
from fddft_mpi.limits import LARGEST, SMALLEST
from fddft_mpi.transport.fluxes import FLUXES


def per_axis(value: Any, axes: int) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,) * axes


def axis_count(settings: Settings) -> int:
    lists = [value for value in msgspec.structs.astuple(settings.grid) if isinstance(value, tuple)]
    return len(lists[0]) if lists else 1


def has_reservoirs(settings: Settings) -> bool:
    sides = (side for axis in AXES[: axis_count(settings)] for side in settings.boundary.sides(axis))
    return any(isinstance(side, Reservoir) for side in sides)


def _grid_faults(settings: Settings) -> Iterator[str]:
    grid, axes = settings.grid, axis_count(settings)
    lists = {f"grid.{name}": getattr(grid, name) for name in ("cells", "length", "origin")}
    forces = {"fluid.force": settings.fluid.force} | {
        f"species.{name}.force": own.force for name, own in settings.species.items()
    }
    for key, value in (lists | forces).items():
        if isinstance(value, tuple) and not 1 <= len(value) <= 3:
            yield f"{key} has {len(value)} entries. Give one to three, one for each axis."
        if isinstance(value, tuple) and len(value) != axes:
            yield f"{key} has {len(value)} entries, but the grid has {axes} axes. Give one for each axis."
        if axes > 1 and key in forces and value and not isinstance(value, tuple):
            yield f"{key} needs a direction. Give a list of {axes} entries, one for each axis."
    if axes == 3 and grid.cross_section != 1:
        yield "grid.cross_section has no meaning in three dimensions. Remove it."
    if math.prod(per_axis(grid.cells, axes)) > limits.MAX_CELLS:
        yield f"grid.cells gives over {limits.MAX_CELLS:,} cells, which will not fit in memory. Use fewer."
    along = zip(*(per_axis(value, axes) for value in (grid.cells, grid.length, grid.origin)), strict=True)
    if any(abs(origin) > 1e12 * length / cells for cells, length, origin in along):
        yield "grid.origin is so far out that rounding blurs the cells. Move it nearer to zero."


def _boundary_faults(settings: Settings) -> Iterator[str]:
    axes = AXES[: axis_count(settings)]
    for name, side in msgspec.structs.asdict(settings.boundary).items():
        if side is not None and name != "all" and name[0] not in axes:
            yield f"boundary.{name} is set, but the grid has no {name[0]} axis. Remove it."
        if isinstance(side, Reservoir):
            if [side.density, side.chemical_potential, side.supersaturation].count(None) != 2:
                yield f"boundary.{name} needs exactly one of density, chemical_potential and supersaturation."
            if side.phase == "dense" and side.density is not None:
                yield f"boundary.{name}.phase has no effect beside a density. Remove one of them."
    for axis in axes:
        low, high = settings.boundary.sides(axis)
        if (low == "periodic") != (high == "periodic"):
            other = "low" if low == "periodic" else "high"
            yield f"Only one end of the {axis} axis is periodic. Set boundary.{axis}_{other} as well."


def _unused_by_terms_and_fluxes(settings: Settings) -> dict[str, str]:
    used = {key for term in TERMS for key in term.keys_in_use(settings.fluid)}
    unused = {
        f"fluid.{key}": owner for term in TERMS for key, owner in term.owners.items() if key not in used
    }
    for name, flux in FLUXES.items():
        if name != settings.scheme.flux:
            unused |= {f"scheme.{key}": f'scheme.flux = "{name}"' for key in flux.Keys.__struct_fields__}
    return unused


def unused_keys(settings: Settings) -> dict[str, str]:
    """The keys that have no effect in this case, each with what would give it one."""
    fluid, scheme = settings.fluid, settings.scheme
    upwinded = FLUXES[scheme.flux or "exponential"].reconstructs or scheme.noise == "upwind"
    rules = [
        (fluid.model == "custom", "fluid.ideal", 'fluid.model = "custom"'),
        (
            scheme.noise != "hopping",
            "scheme.integrator scheme.positivity scheme.bridge_depth",
            'the noises other than "hopping", which has its own step and cannot go negative',
        ),
        (scheme.positivity != "whole-particles", "scheme.bridge_depth", "the other rules for positivity"),
        (not dynamics.is_staged(settings), "scheme.bridge_depth", "the explicit steps of overdamped fluids"),
        (upwinded, "scheme.reconstruction", "the upwind and hybrid fluxes and the upwind noise"),
        (scheme.integrator in ("euler", "milstein"), "scheme.theta", "the integrators euler and milstein"),
        (scheme.integrator == "milstein", "scheme.levy_terms", 'scheme.integrator = "milstein"'),
    ]
    unused = {key: owner for used, keys, owner in rules if not used for key in keys.split()}
    return _unused_by_terms_and_fluxes(settings) | unused


def idle_keys(settings: Settings) -> list[str]:
    """The keys that are allowed in any case, though they do not change the results of this one."""
    scheme = settings.scheme
    slopes = bool(settings.species or settings.fluid.potential or any(per_axis(settings.fluid.force, 1)))
    can_slow = slopes and scheme.flux == "exponential" and not (scheme.theta or dynamics.is_staged(settings))
    matters = {
        "time.bias": False,
        "scheme.reservoir_at": has_reservoirs(settings),
        "scheme.steep_cells": can_slow,
        "ensemble.generator": scheme.noise not in ("hopping", "none"),
    }
    return [key for key, does in matters.items() if not does]


def has_whole_counts(scheme: SchemeSection) -> bool:
    """In every cell, for what is checked before there is an engine to ask."""
    return scheme.noise == "hopping"


def allows_whole_particles(scheme: SchemeSection) -> bool:
    explicit = scheme.integrator in ("split-heun", "heun", "euler") and not scheme.theta
    return explicit and (scheme.flux, scheme.noise) == ("exponential", "face")


def _with_defaults(settings: Settings, has_bridge_depth: bool) -> Settings:
    replace, scheme, statistics = msgspec.structs.replace, settings.scheme, settings.statistics
    fluid, is_staged = settings.fluid, dynamics.is_staged(settings)
    if fluid.hard_core == USUAL_CORES.get(fluid.model):
        fluid = replace(fluid, hard_core=None)
    if scheme.flux is None:
        scheme = replace(scheme, flux="exponential" if fluid.ideal else "central" if is_staged else "hybrid")
    if scheme.positivity is None and is_staged:
        scheme = replace(scheme, positivity="limit")
    if scheme.positivity is None:
        whole = allows_whole_particles(scheme) and not has_bridge_depth
        otherwise: Any = "limit" if settings.species and scheme.noise == "none" else "bridge"
        scheme = replace(scheme, positivity="whole-particles" if whole else otherwise)
    if (passage := statistics.first_passage) and passage.between_steps is None:
        passage = replace(passage, between_steps=scheme.noise in WHITE_NOISES and not is_staged)
        statistics = replace(statistics, first_passage=passage)
    return replace(settings, fluid=fluid, scheme=scheme, statistics=statistics)


def _with_plain_temperature(settings: Settings) -> Settings:
    """An expression such as "1.38e-23*298" becomes its value, so that only one of t stays text."""
    temperature = parse_temperature(settings.fluid.temperature)
    if temperature.uses("t"):
        return settings
    if not SMALLEST <= temperature.value <= LARGEST:
        raise InputError(
            f"fluid.temperature is {temperature.value:g}. Keep it between {SMALLEST:g} and {LARGEST:g}."
        )
    fluid = msgspec.structs.replace(settings.fluid, temperature=temperature.value)
    return msgspec.structs.replace(settings, fluid=fluid)


def _hopping_faults(settings: Settings) -> Iterator[str]:
    fluid, hopping = settings.fluid, 'scheme.noise = "hopping"'
    if settings.scheme.noise != "hopping":
        return
    if not fluid.ideal:
        yield f'{hopping} needs the ideal term, and fluid.ideal is false. Use scheme.noise = "face".'
    if settings.scheme.flux != "exponential":
        yield f"{hopping} takes its rates from the exponential flux, and no other has any. Remove scheme.flux."


def _scheme_faults(settings: Settings) -> Iterator[str]:
    scheme = settings.scheme
    for key, owner in unused_keys(settings).items():
        section, name = key.split(".")
        default = "bridge" if name == "positivity" else default_of(key)
        # "heun" was the default once, and so could stand beside a noise that has no use for it.
        if getattr(getattr(settings, section), name) not in (default, "heun"):
            yield f"{key} has no effect here: it belongs to {owner}. Remove it, or choose that."
    if FLUXES[scheme.flux or ""].needs_ideal_term and not settings.fluid.ideal:
        yield f'scheme.flux = "{scheme.flux}" needs the ideal term, and fluid.ideal is false. Use "hybrid".'
    if scheme.positivity == "whole-particles" and not allows_whole_particles(scheme):
        yield (
            'scheme.positivity = "whole-particles" needs the exponential flux, the face noise, and the '
            'integrator split-heun, heun or euler without scheme.theta. Change those, or use "bridge".'
        )
    if scheme.positivity == "signed" and scheme.flux != "exponential" and settings.fluid.ideal:
        yield (
            f'scheme.positivity = "signed" needs the exponential flux: the {scheme.flux} flux takes the '
            'logarithm of the density. Use "bridge" or "limit".'
        )
    if scheme.positivity == "cfl" and (scheme.flux != "upwind" or scheme.noise not in ("upwind", "none")):
        yield (
            'scheme.positivity = "cfl" holds only for the upwind pair. '
            'Set scheme.flux = "upwind" and scheme.noise = "upwind" or "none".'
        )


def _run_faults(settings: Settings) -> Iterator[str]:
    time, ensemble, statistics = settings.time, settings.ensemble, settings.statistics
    if time.equilibrate is not None and time.equilibrate > time.end:
        yield f"time.equilibrate ({time.equilibrate:g}) is after time.end ({time.end:g}). Lower it."
    if time.equilibrate is not None and statistics.first_passage and statistics.first_passage.stop:
        yield (
            "time.equilibrate asks for stationary statistics, but statistics.first_passage.stop ends "
            "trajectories early. Remove one of them."
        )
    passage = statistics.first_passage
    if passage and passage.between_steps and settings.scheme.noise not in (*WHITE_NOISES, "none"):
        yield (
            f"statistics.first_passage.between_steps needs a white noise, and the {settings.scheme.noise} noise "
            'is coloured. Remove it, or use scheme.noise = "face".'
        )
    if ensemble.first + ensemble.trajectories > limits.MAX_TRAJECTORIES:
        yield f"ensemble.first + ensemble.trajectories must be at most {limits.MAX_TRAJECTORIES:,}."
    yield from observable_faults(
        settings.observables, passage.observable if passage else None, axis_count(settings)
    )
    for statistic in OWNERS["statistics"]():
        yield from statistic.faults(settings)


def _with_stand_in(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """Species bring their own densities."""
    if not (data.get("species") and isinstance(initial := data.get("initial", {}), Mapping)):
        return data
    if "density" in initial and "states" not in initial:
        raise InputError("A case with [species] has no initial.density. Give each species its own density.")
    return {**data, "initial": {**initial, "density": 0.0}}


def validate(data: Mapping[str, Any]) -> Settings:
    settings = _with_plain_temperature(to_settings(_with_stand_in(data)))
    settings = _with_defaults(settings, "bridge_depth" in data.get("scheme", {}))
    for check in (
        _grid_faults,
        _boundary_faults,
        dynamics.dynamics_faults,
        mixture_faults,
        _hopping_faults,
        _scheme_faults,
        _run_faults,
    ):
        for fault in check(settings):
            raise InputError(fault)
    return settings
