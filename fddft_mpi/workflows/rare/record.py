"""What a repeat has found so far, as plain arrays that can be sent and saved."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fddft_mpi.engines.health import Health

WALKING, SHOOTING, FINISHED = range(3)


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass
class Record:
    index: int
    # By sample. `arrived` and `waited` are of the interval that ends there.
    surviving: np.ndarray  # weight
    arrived: np.ndarray  # weight
    waited: np.ndarray  # weight × time
    median: np.ndarray  # of the progress
    density: np.ndarray  # the mean by weight; a walker that has arrived is held as it was then
    stage: int = WALKING
    step: int = 0  # within the stage
    steps_taken: int = 0  # by all walkers and shots
    # One of the walkers that arrived, drawn by weight: its frames, and when it left the basin and arrived.
    path: np.ndarray = field(default_factory=_nothing)
    departure: float = np.nan
    arrival: float = np.nan
    # Frames from that path, and whether a fresh run from each arrived (1) or fell back (0).
    shots: np.ndarray = field(default_factory=_nothing)
    hits: np.ndarray = field(default_factory=_nothing)
    health: Health = field(default_factory=Health)
    under_way: dict[str, np.ndarray] = field(default_factory=dict)

    def done(self, steps: int) -> float:
        """The share of its work. The shots are a small part."""
        return {WALKING: 0.97 * self.step / steps, SHOOTING: 0.97, FINISHED: 1.0}[self.stage]

    def flat(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name not in ("health", "under_way")}
        health = {f"health.{name}": value for name, value in dataclasses.asdict(self.health).items()}
        return own | health | {f"under_way.{name}": value for name, value in self.under_way.items()}

    @classmethod
    def from_flat(cls, flat: dict[str, Any]) -> "Record":
        parts: dict[str, dict[str, Any]] = {"": {}, "health": {}, "under_way": {}}
        for key, value in flat.items():
            part, _, name = key.rpartition(".")
            parts[part][name] = value
        return cls(**parts[""], health=Health(**parts["health"]), under_way=parts["under_way"])
