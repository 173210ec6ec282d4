"""The sections and keys of a case, with their types and defaults. docs/reference/case.md describes them."""

import functools
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from msgspec import Meta, field

from fddft_mpi import limits
from fddft_mpi.case.mixtures.charges import ElectrostaticsSection
from fddft_mpi.case.mixtures.keys import PairKeys, SpeciesKeys
from fddft_mpi.case.mixtures.reactions import ReactionKeys
from fddft_mpi.case.observable_keys import ObservableKeys
from fddft_mpi.case.start_and_end import InitialSection, OutputSection
from fddft_mpi.energy.terms import TERMS
from fddft_mpi.key_owners import OWNERS
from fddft_mpi.keys import Count, Field, FieldData, Index, NonNegative, Positive, Section, with_keys
from fddft_mpi.transport.fluxes import FLUXES

WHITE_NOISES = ("face", "forward", "hopping")
MIXTURE_NOISES = ("face", "hopping", "none")


class GridSection(Section, frozen=True, kw_only=True):
    cells: Count | tuple[Count, ...]
    length: Positive | tuple[Positive, ...]
    origin: float | tuple[float, ...] = 0.0
    cross_section: Positive = 1.0
    solid: Field = 0.0


class Reservoir(Section, frozen=True, kw_only=True):
    density: float | dict[str, NonNegative] | None = None
    chemical_potential: float | None = None
    supersaturation: Positive | None = None
    phase: Literal["dilute", "dense"] = "dilute"


Side: TypeAlias = Literal["periodic", "no-flux"] | Reservoir


class BoundarySection(Section, frozen=True, kw_only=True):
    all: Side = "periodic"
    x: Side | None = None
    y: Side | None = None
    z: Side | None = None
    x_low: Side | None = None
    x_high: Side | None = None
    y_low: Side | None = None
    y_high: Side | None = None
    z_low: Side | None = None
    z_high: Side | None = None

    def sides(self, axis: str) -> tuple[Side, Side]:
        both = getattr(self, axis) or self.all
        return getattr(self, f"{axis}_low") or both, getattr(self, f"{axis}_high") or both

    def reservoirs(self) -> dict[str, Reservoir]:
        """By the keys that give them, even where another key overrides one."""
        given = {f"boundary.{name}": getattr(self, name) for name in self.__struct_fields__}
        return {key: side for key, side in given.items() if isinstance(side, Reservoir)}


class _AnyFluid(Section, frozen=True, kw_only=True):
    model: str = "ideal-gas"
    temperature: Positive | str = 1.0
    diffusion: Positive | str | FieldData | None = None
    potential: Field = 0.0
    force: Field | tuple[Field, ...] = 0.0
    ideal: bool = True
    mobility: NonNegative | str = "rho"
    mass: NonNegative = 0.0


class _AnyScheme(Section, frozen=True, kw_only=True):
    flux: str | None = None
    noise: Literal["face", "forward", "linear", "parabolic", "upwind", "hopping", "none"] = "face"
    integrator: Literal["split-heun", "heun", "euler", "milstein", "rk2"] = "split-heun"
    positivity: Literal["whole-particles", "bridge", "limit", "cfl", "signed"] | None = None
    reservoir_at: Literal["side", "ghost-cell"] = "side"
    steep_cells: Literal["slowed", "exact"] = "slowed"
    reconstruction: Literal[1, 2] = 2
    theta: Annotated[float, Meta(ge=0, le=1)] = 0.0
    levy_terms: Annotated[int, Meta(ge=0, le=limits.MAX_LEVY_TERMS)] = 2
    bridge_depth: Annotated[int, Meta(ge=0, le=limits.MAX_BRIDGE_DEPTH)] = 4


# Terms and fluxes bring their own names and keys.
if TYPE_CHECKING:

    class FluidSection(_AnyFluid, frozen=True):
        def __getattr__(self, key: str) -> Any: ...

    class SchemeSection(_AnyScheme, frozen=True):
        def __getattr__(self, key: str) -> Any: ...

else:
    _models = Literal[("ideal-gas", *dict.fromkeys(model for term in TERMS for model in term.models))]
    FluidSection = with_keys(
        "FluidSection", _AnyFluid, [term.Keys for term in TERMS], model=(_models, "ideal-gas")
    )
    _fluxes = [flux.Keys for flux in FLUXES.values()]
    SchemeSection = with_keys(
        "SchemeSection", _AnyScheme, _fluxes, flux=(Literal[tuple(FLUXES)] | None, None)
    )


class TimeSection(Section, frozen=True, kw_only=True):
    end: Positive
    step: Positive | None = None
    sample_every: Positive | None = None
    equilibrate: NonNegative | None = None
    bias: Annotated[float, Meta(ge=1e-6, le=0.5)] = 0.005


class TargetError(Section, frozen=True, kw_only=True):
    statistic: str
    relative: Positive = 0.01


class EnsembleSection(Section, frozen=True, kw_only=True):
    trajectories: Count = 1024
    seed: Index = 0
    generator: Literal["xoshiro", "threefry"] = "xoshiro"
    first: Index = 0
    target_error: TargetError | None = None


class FirstPassage(Section, frozen=True, kw_only=True):
    observable: str
    threshold: float
    stop: bool = False
    direction: Literal["above", "below"] = "above"
    between_steps: bool | None = None


class StatisticsSection(Section, frozen=True, kw_only=True):
    """The keys that planning and the engines read. Statistics add their own: see `complete_schema`."""

    lags: Index = 32
    currents: bool = False
    first_passage: FirstPassage | None = None


class Settings(Section, frozen=True, kw_only=True):
    grid: GridSection
    boundary: BoundarySection = field(default_factory=BoundarySection)
    fluid: FluidSection = field(default_factory=FluidSection)
    initial: InitialSection
    species: dict[str, SpeciesKeys] = field(default_factory=dict)
    pair: dict[str, dict[str, PairKeys]] = field(default_factory=dict)
    electrostatics: ElectrostaticsSection | None = None
    reactions: tuple[ReactionKeys, ...] = ()
    scheme: SchemeSection = field(default_factory=SchemeSection)
    time: TimeSection
    ensemble: EnsembleSection = field(default_factory=EnsembleSection)
    statistics: StatisticsSection = field(default_factory=StatisticsSection)
    observables: dict[str, ObservableKeys] = field(default_factory=dict)
    output: OutputSection = field(default_factory=OutputSection)


@functools.cache
def complete_schema() -> type[Settings]:
    """`Settings`, with the keys of every statistic. A case is read as this."""
    section = with_keys("CompleteStatistics", StatisticsSection, [one.Keys for one in OWNERS["statistics"]()])
    return with_keys("CompleteSettings", Settings, [], statistics=(section, field(default_factory=section)))


def __getattr__(name: str) -> Any:
    """Settings reach the other ranks by pickle, which looks their classes up by name."""
    if name == "CompleteSettings":
        return complete_schema()
    if name == "CompleteStatistics":
        return complete_schema().__annotations__["statistics"]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
