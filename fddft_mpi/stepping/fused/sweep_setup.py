"""Cuts a large grid into slabs for `stepping.fused.sweep`."""

import numpy as np

from fddft_mpi.domain.layout import Layout, ended
from fddft_mpi.random.generators import BLOCK
from fddft_mpi.random.streams import Stream
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping.fused import sweep
from fddft_mpi.stepping.fused.parts import Fused
from fddft_mpi.stepping.fused.sweep import Slabs

SWEEP_SLOTS = 1500  # beyond this, the arrays of a step leave the first-level cache
_SLAB_SLOTS = 1024


def sweep_pass(fused: Fused, stream: Stream, layout: Layout) -> BoundPass:
    s = Slabs(grid=layout.geometry, stream=stream, fused=fused, change=layout.field())
    s.draws, s.drawn = aligned_zeros(3 * (BLOCK + WIDTH), np.float32), np.zeros(3)
    plane, reservoirs = int(layout.strides[0]), layout.box.reservoirs
    s.planes = min(max(1, _SLAB_SLOTS // plane), layout.grid.shape[0])
    slab = s.planes * plane
    s.window_size = plane + slab + 2 * WIDTH + -(plane + slab) % WIDTH
    s.window = aligned_zeros(s.grid.axes * s.window_size + WIDTH)[-plane % WIDTH :]  # aligns the slab
    s.is_periodic = layout.grid.periodic[0]
    s.is_walled_above = not s.is_periodic and (0, 1) not in reservoirs
    s.start = start = layout.index[layout.ghosts].min()
    s.stop = start + layout.grid.shape[0] * plane

    def in_window(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place of each face in the window of the first slab, and whether it is one of its inner axes."""
        axis, slot = np.divmod(faces, layout.size)
        return axis * s.window_size + plane + slot - start, (axis > 0) & (slot >= start) & (
            slot < start + slab
        )

    links, within = in_window(s.grid.face_links[:-1].reshape(-1, 2))
    s.links = ended(*links[within[:, 0]].T)
    walls, within = in_window(s.grid.wall_faces[:-1])
    s.walls = ended(walls[within])
    return BoundPass(sweep.sweep, s)
