"""Cuts a large grid into slabs for `stepping.fused.sweep`."""

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.domain.layout import Layout, ended
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping.fused import sweep

SWEEP_SLOTS = 1500  # beyond this, the arrays of a step leave the first-level cache
_SLAB_SLOTS = 1024


def describe_sweep(batch: Batch, layout: Layout) -> None:
    plane, reservoirs = int(layout.strides[0]), layout.model.reservoirs
    batch.sweep, batch.sweep_planes = sweep.sweep, min(max(1, _SLAB_SLOTS // plane), layout.grid.shape[0])
    slab = batch.sweep_planes * plane
    batch.window_size = plane + slab + 2 * WIDTH + -(plane + slab) % WIDTH
    batch.window = aligned_zeros(batch.axes * batch.window_size + WIDTH)[-plane % WIDTH :]  # aligns the slab
    batch.is_periodic = layout.grid.periodic[0]
    batch.is_walled_above = not batch.is_periodic and (0, 1) not in reservoirs
    batch.sweep_start = start = layout.index[layout.ghosts].min()
    batch.sweep_stop = start + layout.grid.shape[0] * plane

    def in_window(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place of each face in the window of the first slab, and whether it is one of its inner axes."""
        axis, slot = np.divmod(faces, layout.size)
        return axis * batch.window_size + plane + slot - start, (axis > 0) & (slot >= start) & (
            slot < start + slab
        )

    links, within = in_window(batch.face_links[:-1].reshape(-1, 2))
    batch.sweep_links = ended(*links[within[:, 0]].T)
    walls, within = in_window(batch.wall_faces[:-1])
    batch.sweep_walls = ended(walls[within])
