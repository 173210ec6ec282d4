"""Pairs on a large grid. Each species is transformed once, and what it feels from all the others comes back once."""

import math
from collections.abc import Mapping

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.grid import mode_shape
from fddft_mpi.domain.layout import Layout, counted
from fddft_mpi.domain.stencils import cell_range
from fddft_mpi.energy.convolution import convolution_method, transform_costs
from fddft_mpi.energy.hartley_setup import Transforms, hartley_transforms
from fddft_mpi.energy.pair_kernel import PairKernel
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Struct, python_pass
from fddft_mpi.simd.vectors import WIDTH, fma, splat

Kernels = Mapping[tuple[int, int], PairKernel]  # by who feels it, and from whom


class PairTransforms(Struct):
    grid: Geometry
    forward: Pass
    backward: Pass
    size: int  # of a set of modes
    sources: Integers  # count, then species
    targets: Integers  # count, then (species, its first link, the end of its links)
    links: Integers  # (the start of a source's modes, that of a spectrum)
    spectra: Doubles
    modes: Doubles  # [source]
    mixed: Doubles
    work: Doubles


def add_felt(s: PairTransforms, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    grid = s.grid
    for source in range(s.sources[0]):
        density = shifted(densities, s.sources[source + 1] * grid.size)
        run(s.forward, density, shifted(s.modes, source * s.size), h, t)
    for target in range(s.targets[0]):
        entry = shifted(s.targets, 3 * target + 1)
        felt, first, stop = shifted(out, entry[0] * grid.size), 2 * entry[1], 2 * entry[2]
        for k in range(0, s.size, WIDTH):
            total = splat(0.0)
            for link in range(first, stop, 2):
                total = fma(load(s.modes, s.links[link] + k), load(s.spectra, s.links[link + 1] + k), total)
            store(s.mixed, k, total)
        run(s.backward, s.mixed, s.work, h, t)
        for i in cell_range(grid):
            store(felt, i, load(felt, i) + load(s.work, i))
    return 0


def worth_transforming(kernels: Kernels) -> Kernels:
    """Those that would be transformed alone, and those that then need no further transform."""
    wide = [pair for pair, one in kernels.items() if convolution_method(one) in ("hartley", "transform")]
    targets, sources = {one for one, _ in wide}, {other for _, other in wide}
    return {pair: one for pair, one in kernels.items() if pair[0] in targets and pair[1] in sources}


def _scipy_transforms(lengths: tuple[int, ...], layout: Layout, faults: list[BaseException]) -> Transforms:
    from scipy import fft

    shape, cells = mode_shape(lengths), tuple(map(slice, layout.grid.shape))
    count = 2 * math.prod(shape)
    size = max(count, layout.size)

    def forward(source: np.ndarray, target: np.ndarray, _t: float) -> None:
        target[:count].view(complex).reshape(shape)[...] = fft.rfftn(layout.cells_of(source), lengths)

    def backward(source: np.ndarray, target: np.ndarray, _t: float) -> None:
        modes = source[:count].view(complex).reshape(shape)
        layout.cells_of(target)[...] = fft.irfftn(modes, lengths, overwrite_x=True)[cells]

    passes = python_pass(forward, size, faults), python_pass(backward, size, faults)
    return Transforms(*passes, size, lambda spectrum: spectrum.repeat(2))


def transforms_pass(kernels: Kernels, layout: Layout, faults: list[BaseException]) -> BoundPass:
    """It adds to the fields that it is given."""
    lengths = tuple(map(max, zip(*(one.transform_shape for one in kernels.values()), strict=True)))
    costs = transform_costs(lengths)
    is_ours = costs.get("hartley", math.inf) < costs["transform"]
    way = hartley_transforms(lengths, layout) if is_ours else _scipy_transforms(lengths, layout, faults)
    size = way.size + -way.size % WIDTH
    s = PairTransforms(grid=layout.geometry, forward=way.forward, backward=way.backward, size=size)
    pairs, distinct = sorted(kernels), list(dict.fromkeys(kernels.values()))
    sources = sorted({other for _, other in pairs})
    targets, firsts, counts = np.unique([one for one, _ in pairs], return_index=True, return_counts=True)
    s.sources, s.targets = counted(np.array(sources)), counted(targets, firsts, firsts + counts)
    s.links = size * np.array([(sources.index(pair[1]), distinct.index(kernels[pair])) for pair in pairs])
    s.spectra, s.modes = aligned_zeros(len(distinct) * size), aligned_zeros(len(sources) * size)
    for row, kernel in zip(s.spectra.reshape(-1, size), distinct, strict=True):
        spectrum = way.laid_out(kernel.spectrum_on(lengths))
        row[: len(spectrum)] = spectrum
    s.mixed, s.work = aligned_zeros(size), aligned_zeros(max(size, layout.size))
    return BoundPass(add_felt, s)
