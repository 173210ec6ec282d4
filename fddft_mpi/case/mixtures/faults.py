"""What is wrong with a case of several species, beyond the types of its keys."""

import keyword
import re
from collections.abc import Iterable, Iterator

from fddft_mpi.case import dynamics
from fddft_mpi.case.mixtures import charges, reactions
from fddft_mpi.case.mixtures.keys import PairKeys
from fddft_mpi.case.mixtures.views import of_pair, pairs_of
from fddft_mpi.case.schema import MIXTURE_NOISES, Settings
from fddft_mpi.energy.terms.pairs import Pairs
from fddft_mpi.errors import suggestion
from fddft_mpi.expressions.parsing import RESERVED
from fddft_mpi.keys import AXES

_TAKEN = {*AXES, "t", "T", "r", "rho", "inf", *RESERVED}
_PLAIN_SCHEME = {"flux": "exponential", "integrator": "split-heun", "theta": 0.0}


def _unknown(key: str, names: Iterable[str], settings: Settings) -> Iterator[str]:
    for name in names:
        if name not in settings.species:
            yield f"{key} names {name[:80]!r}, which is not in [species]. {suggestion(name, settings.species)}"


def _faults_without_species(settings: Settings) -> Iterator[str]:
    needing = {
        "[pair]": settings.pair,
        "[electrostatics]": settings.electrostatics,
        "[[reactions]]": settings.reactions,
        **{
            f"A table in {key}.density": isinstance(side.density, dict)
            for key, side in settings.boundary.reservoirs().items()
        },
        **{f"observables.{name}.species": keys.species for name, keys in settings.observables.items()},
    }
    for key in (key for key, is_given in needing.items() if is_given):
        yield f"{key} needs species. Give each a table such as [species.a], in place of initial.density."


def _species_faults(settings: Settings) -> Iterator[str]:
    for name, keys in settings.species.items():
        if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII):
            yield f"A species cannot be named {name[:80]!r}. Use letters, digits and _, and begin with a letter."
        if name in _TAKEN or keyword.iskeyword(name):
            yield f"A species cannot be named {name!r}, which has a meaning in expressions. Choose another name."
        if keys.density is None and not settings.initial.states:
            yield f"species.{name}.density is missing. Give it as a number, an expression or a file."
    for key, side in settings.boundary.reservoirs().items():
        if side.density is None:
            yield f"{key} needs densities in a mixture, as in {{ density = {{ a = 1.0, b = 0.5 }} }}."
        if isinstance(side.density, dict):
            yield from _unknown(f"{key}.density", side.density, settings)
            for name in settings.species.keys() - side.density.keys():
                yield f"{key}.density has no entry for {name}. Give every species one; 0 absorbs it."


def _fluid_faults(settings: Settings) -> Iterator[str]:
    fluid, plain = settings.fluid, type(settings.fluid)()
    has_cores = fluid.model in ("hard-spheres", "hard-rods")
    if has_cores and fluid.hard_core == "local":
        yield 'fluid.hard_core = "local" is for one species. Use "white-bear" or "rosenfeld".'
    for name in (name for name, keys in settings.species.items() if keys.sigma and not has_cores):
        yield f'species.{name}.sigma is the size of a hard core. Set fluid.model = "hard-spheres", or remove it.'
    if fluid.model not in ("ideal-gas", "custom") and not has_cores:
        yield (
            f'fluid.model = "{fluid.model}" is for one species. In a mixture, give each pair a table such as '
            '[pair.a.b], and any local free energy as fluid.excess with fluid.model = "custom".'
        )
    common: tuple[str, ...] = (
        "model",
        "temperature",
        "diffusion",
        "potential",
        "force",
        "excess",
        "functional",
        "mobility",
        "mass",
    )
    common += ("square_gradient", *("sigma", "hard_core") * has_cores)
    for key in fluid.__struct_fields__:
        if key not in common and getattr(fluid, key) != getattr(plain, key):
            remedy = (
                "Put it in a table such as [pair.a.b]" if key in PairKeys.__struct_fields__ else "Remove it"
            )
            yield f"fluid.{key} is for one species. {remedy}."


def _pair_faults(settings: Settings) -> Iterator[str]:
    plain = PairKeys()
    for one, other, keys in pairs_of(settings):
        key, used = f"pair.{one}.{other}", Pairs.keys_in_use(of_pair(keys)) - {"g"}
        yield from _unknown(key, (one, other), settings)
        if keys.model == "custom" and keys.kernel is None and keys.pair_potential is None:
            yield f'{key} needs model = "gaussian-core", a kernel or a pair_potential.'
        for name in set(Pairs.Keys.__struct_fields__) - used:
            if getattr(keys, name) != getattr(plain, name):
                yield f"{key}.{name} has no effect in this pair. Remove it."
        if one == other and not keys.reciprocal:
            yield f"{key}.reciprocal is false, but a species acts on itself both ways. Remove it."
        if one != other and keys.reciprocal and one in settings.pair.get(other, {}):
            yield (
                f"{key} acts both ways, and pair.{other}.{one} is given too. Remove one, or set reciprocal = false "
                "in both."
            )


def _run_faults(settings: Settings) -> Iterator[str]:
    scheme, passage = settings.scheme, settings.statistics.first_passage
    if scheme.noise not in MIXTURE_NOISES:
        yield f'scheme.noise = "{scheme.noise}" is for one species. A mixture takes "face", "hopping" or "none".'
    positivity = {"face": "whole-particles", "none": "limit"}.get(scheme.noise, scheme.positivity)
    positivity = "limit" if dynamics.is_staged(settings) else positivity
    for key, value in (_PLAIN_SCHEME | {"positivity": positivity}).items():
        if getattr(scheme, key) != value:
            yield f"scheme.{key} cannot be changed in a mixture, which runs the default scheme. Remove it."
    if passage and passage.observable in ("max_density", "mean_density"):
        yield (
            f'statistics.first_passage.observable = "{passage.observable}" does not say of which species. Define one '
            f'in [observables], as in peak = {{ maximum = "{next(iter(settings.species))}" }}, and name that.'
        )
    if passage and passage.observable == "free_energy" and not is_reciprocal(settings):
        yield (
            "statistics.first_passage watches the free energy, but a pair with reciprocal = false has none. "
            "Watch a number from [observables]."
        )
    for name, keys in settings.observables.items():
        yield from _unknown(f"observables.{name}.species", filter(None, [keys.species]), settings)


def is_reciprocal(settings: Settings) -> bool:
    return all(keys.reciprocal for _, _, keys in pairs_of(settings))


def mixture_faults(settings: Settings) -> Iterator[str]:
    if not settings.species:
        yield from _faults_without_species(settings)
        return
    for check in (
        _species_faults,
        _fluid_faults,
        _pair_faults,
        _run_faults,
        charges.faults,
        reactions.faults,
    ):
        yield from check(settings)
