"""Which step a case takes, as its mobility, its square gradient and its mass decide; and what each step refuses."""

from collections.abc import Iterator

from fddft_mpi.case.mixtures.views import key_of, of_each
from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.mobility import is_plain


def has_mobility(settings: Settings) -> bool:
    return not all(map(is_plain, of_each(settings, "mobility").values()))


def has_inertia(settings: Settings) -> bool:
    return any(of_each(settings, "mass").values())


def has_gradients(settings: Settings) -> bool:
    return any(of_each(settings, "square_gradient").values())


def is_signed(settings: Settings) -> bool:
    """Whether the field is an order parameter."""
    return not settings.fluid.ideal and settings.scheme.positivity == "signed"


def is_semi_implicit(settings: Settings) -> bool:
    """Whole particles cannot take that step. Where they are asked for, the gradient is a term like any other."""
    scheme = settings.scheme
    if has_inertia(settings) or scheme.noise == "hopping" or scheme.positivity == "whole-particles":
        return False
    return (
        has_gradients(settings)
        or is_signed(settings)
        or (has_mobility(settings) and not settings.fluid.ideal)
    )


def is_staged(settings: Settings) -> bool:
    """Whether it takes one of the steps of `stepping.staged`."""
    return has_inertia(settings) or is_semi_implicit(settings)


def _cause(settings: Settings) -> str:
    if has_inertia(settings) or has_gradients(settings):
        return key_of(settings, "mass" if has_inertia(settings) else "square_gradient")
    return "a signed field" if is_signed(settings) else "fluid.mobility without the ideal term"


def _staged_faults(settings: Settings) -> Iterator[str]:
    scheme, cause = settings.scheme, _cause(settings)
    allowed = {
        "noise": ("face", "none"),
        "flux": ("exponential" if settings.fluid.ideal else "central",),
        "integrator": ("split-heun",),
        "positivity": ("limit", *["signed"] * (not settings.fluid.ideal and not has_inertia(settings))),
    }
    for key, values in allowed.items():
        if (given := getattr(scheme, key)) not in values:
            others = "".join(f', or use "{value}"' for value in values[1:])
            yield f'scheme.{key} = "{given}" does not go with {cause}, which has a step of its own. Remove it{others}.'
    if isinstance(settings.fluid.temperature, str):
        yield (
            f"fluid.temperature depends on t, which does not go with {cause}. Keep it steady, and quench with "
            "initial.states."
        )
    if (passage := settings.statistics.first_passage) and passage.between_steps:
        yield f"statistics.first_passage.between_steps does not go with {cause}. Remove it."


def _inertia_faults(settings: Settings) -> Iterator[str]:
    mass = key_of(settings, "mass")
    for name in (name for name, own in of_each(settings, "mass").items() if not own):
        yield f"{mass} is given, but the species {name} has no mass. Give every species one, or none."
    if has_mobility(settings):
        yield f"{mass} does not go with {key_of(settings, 'mobility')}, which is for overdamped fluids. Remove one."
    for key in settings.boundary.reservoirs():
        yield f"{mass} does not go with the reservoir of {key}, which has no momentum. Use periodic or no-flux sides."
    if settings.reactions:
        yield f"{mass} does not go with [[reactions]], which say nothing of the momentum of what they make. Remove one."


def _reservoir_faults(settings: Settings) -> Iterator[str]:
    for key, side in settings.boundary.reservoirs().items():
        if side.density is None and (is_signed(settings) or settings.fluid.functional):
            cause = "fluid.functional" if settings.fluid.functional else "a signed field"
            yield f"{key} must be given by its density, since no phases are sought for {cause}."
        if isinstance(side.density, float) and side.density < 0 and not is_signed(settings):
            yield f"{key}.density is {side.density:g}. It must be a number at least 0."


def dynamics_faults(settings: Settings) -> Iterator[str]:
    scheme = settings.scheme
    yield from _reservoir_faults(settings)
    if has_inertia(settings):
        yield from _inertia_faults(settings)
    if is_staged(settings):
        yield from _staged_faults(settings)
    elif has_mobility(settings):
        for key, values in {
            "flux": ("exponential",),
            "noise": ("face", "hopping", "none"),
            "theta": (0,),
        }.items():
            if getattr(scheme, key) not in values:
                yield f"scheme.{key} cannot be changed beside {key_of(settings, 'mobility')}. Remove one of them."
        if scheme.integrator in ("milstein", "rk2") or scheme.positivity == "signed":
            key = "positivity" if scheme.positivity == "signed" else "integrator"
            yield f'scheme.{key} = "{getattr(scheme, key)}" takes the mobility to be rho. Remove it, or fluid.mobility.'
    if is_signed(settings) and settings.initial.sample != "none":
        yield "initial.sample draws particles, and a signed field counts none. Remove it."
    if is_signed(settings) and not has_mobility(settings):
        yield "A signed field needs a mobility that is never negative, and the default is rho. Set fluid.mobility = 1."
