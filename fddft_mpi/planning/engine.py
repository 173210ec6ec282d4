"""What an engine declares of itself. The rest of the package asks this, and never an engine's name.

The defaults are those of densities that are binned from particles, whatever moves them.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fddft_mpi.case.case import change
from fddft_mpi.case.schema import SchemeSection, Settings
from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError
from fddft_mpi.planning.mixtures.mixture import Mixture, System
from fddft_mpi.planning.rounding import whole_and_fractions
from fddft_mpi.planning.stability import Stiffness
from fddft_mpi.planning.step_choice import StepChoice

if TYPE_CHECKING:
    from fddft_mpi.planning.gauges import Gauges
    from fddft_mpi.planning.plan import Plan


class Cost(NamedTuple):
    state_bytes: int  # of each trajectory that is under way
    work_bytes: int  # of each rank
    step_work: float  # of one step of one trajectory, in steps of a cell
    particles: float = 0.0  # that a trajectory moves one by one


def grid_bytes(settings: Settings, grid: Grid) -> int:
    """The work arrays of a scheme on this grid. No source is planned for a grid on which they do not fit."""
    scheme = settings.scheme
    face_fields = 8 + scheme.bridge_depth / 2
    if scheme.integrator == "milstein":
        face_fields += 1 + scheme.levy_terms
    krylov_fields = 40 if scheme.theta > 0 else 0
    return int(8 * grid.cells * (14 + grid.axes * face_fields + krylov_fields))


class Engine:
    """A declaration holds no state. Every rank imports it, so it imports its kernels only in `propagator`."""

    source: str  # its name in results files, which engines that one case chooses between share
    simulates = True  # it starts and moves trajectories as the case says; an import does not
    on_grid = False  # it steps the densities of the cells by the case's scheme
    whole_counts = True  # every cell always holds a whole number of particles
    all_thin = False  # every cell of the grid moves whole particles
    exact_step = False  # a step of any length is exact, while the potential holds still
    slows_cells = True  # `scheme.steep_cells` applies
    own_choice: Any = None  # a `staged.choice.StagedChoice`, if the explicit step's choice does not apply

    def applies(self, settings: Settings, model: System) -> bool:
        """Whether this is the engine of its source for the case."""
        return True

    def for_species(self, mixture: Mixture) -> "Engine | None":
        """That by which each species is planned, if this one takes mixtures."""
        return None

    def require_supported(self, plan: "Plan") -> None:
        """Raises `InputError` for a case that it cannot run."""

    def require_gauges(self, gauges: "Gauges") -> None:
        if gauges.tallied_count and not self.on_grid:
            key = (
                "statistics.currents"
                if gauges.has_currents
                else f"observables.{gauges.planes[0].name}.through"
            )
            raise InputError(
                f"{key} counts what crosses the faces of cells, and the source {self.source} does not follow that. "
                "Remove it, or run the fields."
            )

    def is_noisy(self, scheme: SchemeSection) -> bool:
        return True

    def thin_share(self, scheme: SchemeSection, particles: Any) -> np.ndarray:
        """How much of the time a cell with this mean count moves whole particles."""
        return np.full(np.shape(particles), float(self.all_thin))

    def rounded_cells(self, scheme: SchemeSection, expected: np.ndarray) -> np.ndarray:
        """Those whose `expected` counts it makes whole, in a start that is not sampled."""
        return np.full(expected.shape, self.whole_counts and self.simulates)

    def rounds_start(self, settings: Settings, model: System) -> bool:
        """Whether that changes any count."""
        expected = model.initial * model.grid.cell_volume
        fractions = whole_and_fractions(expected[self.rounded_cells(settings.scheme, expected)])[1]
        return settings.initial.is_sharp and bool(fractions.max(initial=0.0) > 1e-9)

    def default_step(self, settings: Settings, model: Model, choice: StepChoice) -> float:
        """Only a time scale of the grid: particles take substeps of their own."""
        gaussian = change(settings, "scheme", integrator="heun", positivity="bridge", noise="face")
        stiffness = Stiffness(model, gaussian.scheme, settings.time.end, self)
        return StepChoice(model, gaussian, stiffness).for_variance_alone()

    def cost(self, plan: "Plan") -> Cost:
        grid = plan.grid
        flags = plan.width if plan.has_thin_cells else 0
        work_bytes = grid_bytes(plan.settings, grid) * (plan.width // grid.cells)
        return Cost(
            8 * (plan.width + plan.momenta) + flags + 16 * plan.gauges.tallied_count,
            work_bytes,
            float(plan.width),
        )

    def describe_scheme(self, scheme: SchemeSection) -> str:
        return self.source

    def describe_trajectory(self, plan: "Plan") -> str:
        return f"{plan.grid.cells} cells" + f" for each of {len(plan.species)} species" * (
            len(plan.species) > 1
        )

    def own_steps(self, plan: "Plan") -> tuple[float, ...]:
        """What it has chosen, within the plan's step, to suit the whole run. A longer run must choose the same."""
        return ()

    def attributes(self, plan: "Plan") -> dict[str, float]:
        """What it adds to a results file."""
        return {}

    def warnings(self, plan: "Plan", health: Any, steps: float) -> list[str | None]:
        """From the `Health` of `steps`, summed over trajectories. None stands for a check that was passed."""
        return []

    def propagator(self, plan: "Plan") -> Any:
        """The `engines.propagator.Propagator` that moves trajectories. Import it here: it loads numba."""
        raise NotImplementedError(f"{self.source} is a source that moves no trajectories.")


class BinnedSpecies(Engine):
    """Plans one species of a mixture that is binned from particles. The engine of the whole makes the checks."""

    def __init__(self, whole: Engine) -> None:
        self.source, self.simulates = whole.source, whole.simulates

    def require_gauges(self, gauges: "Gauges") -> None:
        pass
