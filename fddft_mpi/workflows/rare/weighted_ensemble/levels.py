"""Levels that place themselves: a histogram of the weight that a repeat has seen, along the progress.

A walker should weigh as much as its level usually holds. Then walkers spread evenly up the barrier, which for
diffusion has the least variance, and one that climbs with more than the usual weight is split many times.
"""

import math
from dataclasses import dataclass, field

import numpy as np

_MOST_LEVELS = 64


@dataclass
class Levels:
    """Level n holds the progress from n to n + 1 widths. The width doubles as the range grows."""

    top: float  # no levels are needed beyond it
    width: float = 0.0
    first: int = 0
    seen: np.ndarray = field(default_factory=lambda: np.empty(0))

    def add(self, progress: np.ndarray, weights: np.ndarray) -> None:
        if not self.width:
            self.width = 2.0 ** math.floor(math.log2(1e-9 * np.abs(progress).max() + 1e-100))
        needed = progress <= max(self.top + 2 * self.width, progress.min())
        progress, weights = progress[needed], weights[needed]
        places = np.r_[self.first + np.arange(len(self.seen)), np.floor(progress / self.width)]
        while np.ptp(places) >= _MOST_LEVELS:
            places, self.width = places // 2, 2 * self.width
        self.first = int(places.min())
        self.seen = np.bincount((places - self.first).astype(int), np.r_[self.seen, weights])

    def usual_weight(self, progress: np.ndarray) -> np.ndarray:
        """Up to a factor. It is constant below the fullest level, and beyond the top."""
        known = np.flatnonzero(self.seen)
        known = known[known >= self.seen.argmax()]
        centres = (self.first + known + 0.5) * self.width
        return np.exp(
            np.interp(progress.clip(max=self.top), centres, np.log(self.seen[known] / self.seen.max()))
        )
