"""What a statistic declares. Resuming, merging, ranks, targets, `check` and the file follow from it.

Reading a case imports every statistic, and must not load numba. So a statistic imports the compiled
accumulators of `reduction` inside the methods that call them.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.keys import Section
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Merge, Node


class Variable(NamedTuple):
    axes: str  # "space", "modes" and "separations" stand for one axis in each dimension
    long_name: str
    definition: str = ""


class Memory(NamedTuple):
    """In floats. Those of a sampled statistic are for one sample."""

    accumulators: int
    estimates: int  # in the file, with their errors
    per_trajectory: int = 0  # what it makes of one, or carries along with one, beside the density


class Statistic:
    Keys: ClassVar[type[Section]] = Section  # its keys in [statistics]
    example: ClassVar[Mapping[str, Any]] = {}  # values of those that turn it on, for the tests
    variables: Mapping[str, Variable]  # of the file
    without_error: tuple[str, ...] = ()  # the other variables come with NAME_error
    axes: Mapping[str, str] = {}  # the long names of the coordinates that it adds
    merges: Mapping[str, Merge] = {}  # for those accumulators that are not central moments

    def __init__(self, plan: Plan) -> None:
        """Makes nothing large: `memory` is asked before the case is known to fit."""
        self.plan, self.grid = plan, plan.grid
        self.keys: Any = plan.settings.statistics

    @classmethod
    def faults(cls, settings: Settings) -> Iterator[str]:
        """What is wrong with its keys, beyond their types. Each message names the key and the remedy."""
        return iter(())

    def lacks(self, variable: str) -> str | None:
        """What the case needs for this variable, if it is not produced. A statistic with none is off."""
        return None

    def coordinates(self) -> Arrays:
        """The values along its `axes`."""
        return {}

    def memory(self) -> Memory:
        raise NotImplementedError

    def warm_up(self) -> None:
        """Call any kernels of its own, so that one rank compiles them for all."""

    def summarise(self, records: Arrays) -> Arrays:
        """From the records of 1, 2, 4, ... trajectories to accumulators, each [component][sample]...

        Their names are part of the file format, and are shared with the other statistics of its kind.
        """
        raise NotImplementedError

    def reference(self, densities: np.ndarray) -> Arrays:
        """Its variables in plain NumPy, from whole trajectories [trajectory][time][x]... A test compares them."""
        raise NotImplementedError


class SampledStatistic(Statistic):
    """Across trajectories, at each sample time.

    The records are `density` [trajectory][sample][cell] and `totals` [trajectory][sample][particles, free energy].
    """

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        """Its variables and their errors at these samples, each [sample][flat feature]."""
        raise NotImplementedError


class StationaryStatistic(Statistic):
    """Along each trajectory, and across trajectories once they have ended."""

    def state_shapes(self) -> dict[str, tuple[int, ...]]:
        """What each trajectory carries along. It all starts at zero.

        A run that is carried on pads an array with zeros where its first axis has grown. The result must be
        the state that the longer run would have had.
        """
        raise NotImplementedError

    def update(self, state: Arrays, records: Arrays, first_sample: int) -> None:
        """Take in the records of a sampled statistic. The bits must not depend on how samples are grouped."""
        raise NotImplementedError

    def record(self, state: Arrays) -> Arrays:
        """Of trajectories that have ended, each [trajectory][1]..."""
        raise NotImplementedError

    def estimates(self, total: Node) -> Arrays:
        """Its variables and their errors, with flat features."""
        raise NotImplementedError
