"""Gives a batch its free energy: the fluid, the convolution and the external potential."""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.domain.layout import Layout, counted
from fddft_mpi.energy import convolution, free_energy
from fddft_mpi.energy.hartley_setup import describe_hartley, radices
from fddft_mpi.energy.model import Model
from fddft_mpi.energy.pair_kernel import PairKernel
from fddft_mpi.expressions import generated
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import PythonPass
from fddft_mpi.simd.vectors import WIDTH

MATRIX_CELLS = 128
# Measured costs in units of one weight on one cell: a call into Python, and a transform for each point.
_CALL_COST, _TRANSFORM_COST = 400_000, 150
_HARTLEY_COST = 1.5  # for each point and unit of radix


def python_pass(
    work: Callable[[np.ndarray, np.ndarray, float], None], size: int, faults: list[BaseException]
) -> Callable[..., int]:
    """An exception cannot cross the kernels. It is kept in `faults`, and NaN ends the step."""
    array = ctypes.c_double * size

    def run(_batch: int, source: int, target: int, _h: float, t: float) -> int:
        out = np.ctypeslib.as_array(array.from_address(target))
        try:
            work(np.ctypeslib.as_array(array.from_address(source)), out, t)
        except BaseException as fault:
            faults.append(fault)
            out[:] = np.nan
        return 0

    return PythonPass(run)


def _use_matrix(batch: Batch, kernel: PairKernel, layout: Layout) -> None:
    grid, wrapped = layout.grid, kernel.wrapped
    index = np.indices(grid.shape).reshape(grid.axes, -1)
    batch.kernel_weights = aligned_zeros(grid.cells * layout.slots)
    batch.kernel_weights.reshape(grid.cells, -1)[:, layout.cell_slots] = wrapped[
        tuple(index[:, :, None] - index[:, None])
    ]
    batch.convolve = convolution.by_matrix


def _use_stencil(batch: Batch, kernel: PairKernel, layout: Layout) -> None:
    sources, reach = layout.index[layout.interior], [count // 2 for count in kernel.weights.shape]
    for axis, periodic in enumerate(layout.grid.periodic):
        widths = [(reach[axis],) * 2 if other == axis else (0, 0) for other in range(len(reach))]
        sources = np.pad(sources, widths, "wrap") if periodic else np.pad(sources, widths, constant_values=-1)
    places = np.arange(sources.size).reshape(sources.shape)
    rows = places[tuple(slice(r, r + n) for r, n in zip(reach, layout.grid.shape, strict=True))][..., 0]
    offsets = places[tuple(map(slice, kernel.weights.shape))] - places[tuple(reach)]
    used = kernel.weights != 0
    padding = (0, -used.sum() % convolution.BLOCK)
    batch.kernel_weights = np.pad(kernel.weights[used], padding)
    batch.kernel_offsets = counted(np.pad(offsets[used], padding))
    batch.halo, batch.halo_sources = aligned_zeros(sources.size + WIDTH), counted(sources.ravel())
    batch.halo_rows = counted(layout.index[layout.interior][..., 0].ravel(), rows.ravel())
    batch.row_length, batch.convolve = layout.grid.shape[-1], convolution.by_stencil


def convolution_method(kernel: PairKernel) -> str:
    cells = kernel.grid.cells
    if cells <= MATRIX_CELLS:
        return "matrix"
    shape, points = kernel.transform_shape, math.prod(kernel.transform_shape)
    costs: dict[str, float] = {
        "stencil": int(np.count_nonzero(kernel.weights)) * cells,
        "transform": _CALL_COST + _TRANSFORM_COST * points,
    }
    if len(shape) > 1:
        in_whole_vectors = math.prod(length + -length % WIDTH for length in shape)
        costs["hartley"] = (
            _HARTLEY_COST * in_whole_vectors * sum(4 + sum(radices(length)) for length in shape)
        )
    return min(costs, key=costs.__getitem__)


def _describe_kernel(batch: Batch, kernel: PairKernel, layout: Layout, faults: list[BaseException]) -> None:
    def by_transform(source: np.ndarray, target: np.ndarray, _t: float) -> None:
        with np.errstate(all="ignore"):  # a step that fails may bring anything
            layout.cells_of(target)[...] = kernel.convolve(layout.cells_of(source))

    method = convolution_method(kernel)
    if method == "transform":
        batch.convolve = python_pass(by_transform, layout.size, faults)
    else:
        {"matrix": _use_matrix, "stencil": _use_stencil, "hartley": describe_hartley}[method](
            batch, kernel, layout
        )
    batch.has_kernel = True
    batch.reservoir_field, batch.reservoir_coupling = map(layout.table, layout.model.reservoir_fields)


def _describe_potential(batch: Batch, model: Model, layout: Layout, faults: list[BaseException]) -> None:
    def by_function(_source: np.ndarray, table: np.ndarray, t: float) -> None:
        layout.cells_of(table)[...] = model.potential.at(t)

    batch.external = np.pad(layout.table(model.potential.at(0.0)), (0, WIDTH))
    batch.has_external = model.potential.moves or batch.external.any()
    batch.has_moving_potential = model.potential.moves
    if model.potential.moves and model.potential.expression:
        mesh = np.meshgrid(*model.grid.centres, indexing="ij")
        batch.coordinates = np.concatenate([*map(layout.table, mesh), np.zeros(WIDTH)])
        batch.move_potential = generated.table_pass(model.potential.expression)
    elif model.potential.function:
        batch.move_potential = python_pass(by_function, layout.slots, faults)


def describe_energy(batch: Batch, layout: Layout, faults: list[BaseException]) -> None:
    model = layout.model
    fluid = model.fluid
    batch.temperature, batch.ideal_weight = model.temperature, model.bulk.ideal_weight
    batch.cell_volume, batch.floor = model.grid.cell_volume, model.floor
    batch.ceiling, batch.sphere_volume = fluid.ceiling, fluid.sphere_volume
    batch.energy, batch.has_excess = free_energy.free_energy, bool(fluid.excess)
    if fluid.sphere_volume:
        batch.excess_energy, batch.excess_potential = (
            free_energy.hard_sphere_energy,
            free_energy.hard_sphere_potential,
        )
    elif fluid.excess:
        batch.excess_energy, batch.excess_potential = map(generated.field_pass, fluid.excess[:2])
    if model.kernel:
        _describe_kernel(batch, model.kernel, layout, faults)
    if fluid.coupling:
        batch.coupling, batch.coupling_slope = map(generated.field_pass, fluid.coupling[:2])
        batch.has_coupling = True
    _describe_potential(batch, model, layout, faults)
    batch.interacts = model.interacts
    if model.interacts or model.potential.moves:
        batch.update_potential, batch.has_varying_potential = free_energy.update_potential, True
