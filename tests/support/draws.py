"""The solver's own streams, outside a run."""

import numba
import numpy as np

from fddft_mpi.engines.fields.assembly import assemble
from fddft_mpi.random.generators import add_normals
from fddft_mpi.simd.memory import pointer
from tests.support.cases import make_case, plan_of

# The generator, and the cells: xoshiro has one pattern of runs for small grids and one for large ones.
KINDS = {"threefry": ("threefry", 8), "xoshiro-small": ("xoshiro", 8), "xoshiro-large": ("xoshiro", 200)}


def stream_of(kind, lanes=1, seed=0):
    generator, cells = KINDS[kind]
    parts = assemble(plan_of(make_case(cells=cells, seed=seed)), lanes, [])
    add_normals(parts.batch.stream, parts.layout, generator)
    return parts.batch.stream


@numba.njit
def fill(stream, out, step, axis, first_slot, purpose, node):
    stream.fill_normals(stream, pointer(out), len(out), step, axis, first_slot, purpose, node)


def normals(kind, count=2**18, *, seed=0, trajectory=0, step=0, axis=0, purpose=0, node=1, first_slot=0):
    stream, out = stream_of(kind, seed=seed), np.empty(count, np.float32)
    stream.trajectories[:] = trajectory
    fill(stream, out, step, axis, first_slot, purpose, node)
    return out.astype(float)
