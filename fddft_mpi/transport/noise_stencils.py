"""The stencil of each noise, and for Milstein and rk2 the sources of noise that reach a face."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.layout import Layout
from fddft_mpi.transport.higher_order import Sources
from fddft_mpi.transport.noises import Noise


@dataclass(frozen=True)
class Stencil:
    """Weights on the cells j + first_tap, ... for the face above cell j."""

    first_tap: int
    mobility: tuple[float, ...] | None  # None where they change from step to step
    draws: tuple[float, ...]

    @property
    def mixes_draws(self) -> bool:
        return sum(weight != 0 for weight in self.draws) > 1


_OUTER, _INNER = (1 - 3**0.5) / 4, (1 + 3**0.5) / 4
_FOUR_POINT = (_OUTER, _INNER, _INNER, _OUTER)
NOISES = {
    "face": Stencil(0, (0.5, 0.5), (1.0, 0.0)),
    "forward": Stencil(0, (1.0,), (1.0,)),
    "linear": Stencil(0, (0.5, 0.5), (0.5, 0.5)),
    "parabolic": Stencil(-1, _FOUR_POINT, _FOUR_POINT),
    "upwind": Stencil(-1, None, (0.0, 0.5, 0.5, 0.0)),
}


def mobility_tables(stencil: Stencil, layout: Layout) -> np.ndarray:
    """[tap][axis][slot]. The weight of a mirror image beyond a wall goes to the cell that it mirrors."""
    grid, taps = layout.grid, len(stencil.draws)
    tables = np.zeros((taps, grid.axes, layout.slots))
    tables[:] = np.reshape(stencil.mobility or np.zeros(taps), (-1, 1, 1))
    for axis in range(grid.axes if stencil.first_tap < 0 else 0):
        for end, (face, outer, inner) in enumerate([(0, 0, 1), (grid.shape[axis] - 2, 3, 2)]):
            if not grid.periodic[axis] and (axis, end) not in layout.box.reservoirs:
                slots = layout.index.take(layout.ghosts + face, axis)
                tables[inner, axis, slots] += tables[outer, axis, slots]
                tables[outer, axis, slots] = 0.0
    return tables


Place = tuple[int, tuple[int, ...]]  # the axis of a face or a draw, and its cell relative to ours


def _effects(stencil: Stencil, axis: int, axes: int) -> Iterator[tuple[Place, int, Place, float]]:
    """(source, tap, face, factor): the source moves the tap's cell by factor × the amplitude at that face."""
    unit = np.eye(axes, dtype=int)
    for tap in range(len(stencil.draws)):
        cell = (stencil.first_tap + tap) * unit[axis]
        for across in range(axes):
            for face, sign in ((cell, -1), (cell - unit[across], 1)):
                for shift, weight in enumerate(stencil.draws, stencil.first_tap):
                    if weight:
                        yield (
                            (across, tuple(face + shift * unit[across])),
                            tap,
                            (across, tuple(face)),
                            sign * weight,
                        )


def build_sources(noise: Noise, stencil: Stencil, layout: Layout, levy_terms: int) -> Sources:
    grid, kept = layout.grid, sum(1 / r**2 for r in range(1, levy_terms + 1))
    s = Sources(grid=layout.geometry, noise=noise, levy_terms=levy_terms, amplitudes=layout.face_field())
    s.levy_remainder = math.sqrt(1 / 12 - kept / (2 * math.pi**2))

    def canonical(place: Place) -> Place:
        """On a short periodic axis, two offsets can name one source."""
        along = zip(place[1], grid.shape, grid.periodic, strict=True)
        return place[0], tuple((d + n // 2) % n - n // 2 if wraps else d for d, n, wraps in along)

    def offset(place: Place) -> int:
        return int(place[0] * layout.size + layout.strides @ place[1] * layout.lanes)

    source_starts, sources, term_starts, terms = [0], [], [0], []
    for axis in range(grid.axes):
        own: dict[Place, float] = defaultdict(float)
        for shift, weight in enumerate(stencil.draws, stencil.first_tap):
            if weight:
                own[canonical((axis, tuple(shift * (np.arange(grid.axes) == axis))))] += weight
        effects: dict[Place, list[tuple[int, int, float]]] = {source: [] for source in own}
        for source, tap, face, factor in _effects(stencil, axis, grid.axes):
            effects.setdefault(canonical(source), []).append((tap, offset(face), factor))
        for source, its_terms in effects.items():
            sources.append((offset(source), own[source]))
            terms += its_terms
            term_starts.append(len(terms))
        source_starts.append(len(sources))
    s.source_starts, s.term_starts = source_starts, term_starts
    s.source_offsets, s.source_weights = zip(*sources, strict=True)
    s.term_taps, s.term_faces, s.term_factors = zip(*terms, strict=True)
    return s
