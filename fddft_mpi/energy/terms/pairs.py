"""Pairs in the mean field: ½ρ g(K∗ρ) for each volume, so that φ gains ½[g(K∗ρ) + K∗(g′(K∗ρ) ρ)].

A reservoir adds to K∗ρ as bulk fluid, with its g′ at the bulk value.
"""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.pair_kernel import PairKernel, RadialFunction, discretise
from fddft_mpi.energy.radial import built_in, custom, tabulated
from fddft_mpi.energy.term import Derivatives, Term, TermPasses, Workshop, with_derivatives
from fddft_mpi.expressions.parsing import parse
from fddft_mpi.keys import Field, FieldData, Positive, Section
from fddft_mpi.simd.structs import BoundPass, Doubles, Pass, Struct, lazy_module

kit = lazy_module("fddft_mpi.domain.kit")
_BUILT_IN = {"lennard-jones": built_in.lennard_jones_tail, "gaussian-core": built_in.gaussian}


class PairFields(Struct):
    grid: Geometry
    convolve: Pass
    smooth: Pass  # density -> K∗ρ, with the reservoirs'
    coupling: Pass  # g, unless it is linear
    coupling_slope: Pass
    coupling_curvature: Pass
    reservoir_field: Doubles  # table: K∗ρ from the reservoirs
    reservoir_coupling: Doubles  # table: K∗(g′ρ) from them
    potential: Doubles
    own_weight: float  # of K: of a cell on itself
    neighbour_weights: Doubles  # [axis]
    own_overlap: float  # Σ w², and Σ w × the w one cell on
    neighbour_overlaps: Doubles
    smoothed: Doubles
    slope: Doubles  # g′, or g′ρ
    bend: Doubles  # ρg″/2


def smooth_pass(s: PairFields, density: Doubles, out: Doubles, h: float, t: float) -> int:
    kit.run(s.convolve, density, out, h, t)
    for i in kit.cell_range(s.grid):
        kit.store(out, i, kit.load(out, i) + kit.per_cell(s.grid, s.reservoir_field, i))
    return 0


def coupled_potential_pass(s: PairFields, density: Doubles, out: Doubles, h: float, t: float) -> int:
    grid = s.grid
    kit.run(s.smooth, density, s.smoothed, h, t)
    kit.run(s.coupling, s.smoothed, out, h, t)
    kit.run(s.coupling_slope, s.smoothed, s.slope, h, t)
    for i in kit.cell_range(grid):
        kit.store(
            s.slope, i, kit.where(kit.is_inside(grid, i), kit.load(s.slope, i) * kit.load(density, i), 0.0)
        )
    kit.run(s.convolve, s.slope, s.smoothed, h, t)
    for i in kit.cell_range(grid):
        spread = kit.load(s.smoothed, i) + kit.per_cell(grid, s.reservoir_coupling, i)
        kit.store(out, i, 0.5 * (kit.load(out, i) + spread))
    return 0


def energy_pass(s: PairFields, density: Doubles, out: Doubles, h: float, t: float) -> int:
    """For each particle."""
    kit.run(s.smooth, density, out, h, t)
    if s.coupling:
        kit.run(s.coupling, out, out, h, t)
    for i in kit.cell_range(s.grid):
        kit.store(out, i, 0.5 * (kit.load(out, i) + kit.per_cell(s.grid, s.reservoir_coupling, i)))
    return 0


def add_hop_energies(s: PairFields, density: Doubles, out: Doubles, h: float, t: float) -> int:
    """Exact, but of second order in the one particle where g is nonlinear."""
    grid, one = s.grid, 1.0 / s.grid.cell_volume
    if s.coupling:
        kit.run(s.smooth, density, s.smoothed, h, t)
        kit.run(s.coupling_slope, s.smoothed, s.slope, h, t)
        kit.run(s.coupling_curvature, s.smoothed, s.bend, h, t)
        for i in kit.cell_range(grid):
            kit.store(s.bend, i, 0.5 * kit.load(density, i) * kit.load(s.bend, i))
        kit.fill_ghosts(grid, s.slope, grid.held_zeros)
        kit.fill_ghosts(grid, s.bend, grid.held_zeros)
    for i in kit.cell_range(grid):
        felt, own = kit.load(s.potential, i), kit.splat(0.5 * one * s.own_weight)
        if s.coupling:
            own = own * kit.load(s.slope, i) + 0.5 * one * s.own_overlap * kit.load(s.bend, i)
        kit.store(out, i, kit.load(out, i) + felt + own)
        kit.store(out, grid.size + i, kit.load(out, grid.size + i) + felt - own)
    for axis in range(grid.axes):
        for face in kit.closed_face_range(grid, axis):
            shared, below = kit.splat(s.neighbour_weights[axis]), face - axis * grid.size
            if s.coupling:
                above = below + grid.stride[axis]
                shared *= 0.5 * (kit.load(s.slope, below) + kit.load(s.slope, above))
                shared += (
                    0.5 * s.neighbour_overlaps[axis] * (kit.load(s.bend, below) + kit.load(s.bend, above))
                )
            kit.store(out, 2 * grid.size + face, kit.load(out, 2 * grid.size + face) + shared * one)
    return 0


@dataclass(frozen=True, eq=False)
class Pairs(Term):
    class Keys(Section, frozen=True):
        epsilon: float = 1.0
        sigma: Positive = 1.0
        kernel: Field | None = None
        pair_potential: Field | None = None
        g: str = "s"
        kernel_sampling: Literal["cell", "point"] = "cell"
        cutoff: Positive | None = None
        inner_cutoff: Positive | None = None

    models = ("lennard-jones", "gaussian-core", "custom")
    owners = {  # noqa: RUF012
        "epsilon": "the models lennard-jones and gaussian-core",
        "sigma": "the models lennard-jones, gaussian-core, hard-spheres and hard-rods",
        **dict.fromkeys(custom.NAMES, 'fluid.model = "custom"'),
        **dict.fromkeys(("g", "inner_cutoff"), "a custom fluid with fluid.kernel or fluid.pair_potential"),
        **dict.fromkeys(("kernel_sampling", "cutoff"), "fluids with a pair kernel"),
    }
    examples = (
        {"model": "lennard-jones", "sigma": 0.9, "epsilon": 1.2},
        {"model": "gaussian-core", "sigma": 1.3},
        {"model": "custom", "kernel": "-exp(-r)", "g": "tanh(s) + s^3"},
    )

    radial: RadialFunction  # K
    kernel: PairKernel
    g: Derivatives | None  # None for g(s) = s
    key: str  # that gave K, for messages
    doubt: str | None  # a warning

    @classmethod
    def keys_in_use(cls, fluid: Any) -> set[str]:
        if fluid.model in _BUILT_IN:
            return {"epsilon", "sigma", "kernel_sampling", "cutoff"}
        used = set(custom.NAMES) if fluid.model == "custom" else set()
        has_pairs = any(getattr(fluid, name) is not None for name in used)
        return used | {"g", "kernel_sampling", "cutoff", "inner_cutoff"} if has_pairs else used

    @staticmethod
    def _tables(fluid: Any) -> dict[str, FieldData]:
        return {name: given for name in custom.NAMES if isinstance(given := getattr(fluid, name), FieldData)}

    @classmethod
    def read_files(cls, fluid: Any, folder: Path, remembered: Any) -> dict[str, Any]:
        return {
            name: tabulated.packed(given, folder, f"fluid.{name}", getattr(remembered, name, None))
            for name, given in cls._tables(fluid).items()
        }

    @classmethod
    def echoes(cls, fluid: Any) -> dict[str, str]:
        return {name: tabulated.echo(given, f"fluid.{name}") for name, given in cls._tables(fluid).items()}

    @staticmethod
    def _g(fluid: Any) -> Derivatives | None:
        g = parse(fluid.g, "fluid.g", ["s"], T=fluid.temperature)
        return None if g.operation == "s" else with_derivatives(g, "s")

    @classmethod
    def of(cls, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        if name := custom.given_name(fluid):
            radial = custom.custom_kernel(fluid, name, grid)
        elif fluid.model in _BUILT_IN:
            radial = custom.Radial(
                functools.partial(_BUILT_IN[fluid.model], fluid.epsilon, fluid.sigma, grid.axes)
            )
        else:
            return None
        g, kernel = cls._g(fluid), discretise(radial, fluid.kernel_sampling, fluid.cutoff, grid, is_walled)
        return cls(radial.kernel, kernel, g, radial.key, radial.doubt)

    def at_temperature(self, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        """Putting K on the grid is slow, and seldom needed again."""
        if custom.uses_temperature(fluid):
            return self.of(fluid, grid, is_walled)
        return replace(self, g=self._g(fluid))

    @property
    def why_no_particles(self) -> str | None:
        return 'fluid.g other than "s" is no sum over pairs' if self.g else None

    def coupling(self, order: int, s: Any) -> Any:
        """g or one of its derivatives."""
        return self.g[order](s=s) if self.g else (s, 1.0 + 0 * s, 0 * s)[order]

    @functools.lru_cache(maxsize=2)  # noqa: B019
    def from_reservoirs(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """What they add to K∗ρ and to K∗(g′ρ)."""
        weighted = {
            side: rho * self.coupling(1, self.kernel.total * rho) for side, rho in box.reservoirs.items()
        }
        return self.kernel.from_outside(box.reservoirs), self.kernel.from_outside(weighted)

    def require_finite(self, density: np.ndarray, box: Box) -> None:
        if self.g:
            fields.require_finite_energy(self.potential(density, box), box.grid.centres, "fluid.g")

    def energy(self, density: np.ndarray, box: Box) -> np.ndarray:
        field, coupling = self.from_reservoirs(box)
        return 0.5 * density * (self.coupling(0, self.kernel.convolve(density) + field) + coupling)

    def potential(self, density: np.ndarray, box: Box) -> np.ndarray:
        field, coupling = self.from_reservoirs(box)
        smoothed = self.kernel.convolve(density) + field
        if not self.g:
            return smoothed
        spread = self.kernel.convolve(self.coupling(1, smoothed) * density) + coupling
        return 0.5 * (self.coupling(0, smoothed) + spread)

    def bulk_energy(self, rho: Any) -> Any:
        return 0.5 * rho * self.coupling(0, self.kernel.total * rho)

    def bulk_potential(self, rho: Any) -> Any:
        s = self.kernel.total * rho
        return 0.5 * (self.coupling(0, s) + s * self.coupling(1, s))

    def response(self, rho: Any, waves: Waves | None) -> Any:
        spectrum, s = self.kernel.acting_on(waves) if waves else self.kernel.total, self.kernel.total * rho
        return self.coupling(1, s) * spectrum + 0.5 * rho * self.coupling(2, s) * spectrum**2

    def _hop_pass(self, s: PairFields, workshop: Workshop) -> BoundPass:
        from fddft_mpi.domain.formulas import field_pass

        weights = self.kernel.wrapped
        beside = [np.roll(weights, -1, axis) for axis in range(weights.ndim)]
        s.own_weight, s.neighbour_weights = weights.flat[0], [one.flat[0] for one in beside]
        s.own_overlap, s.neighbour_overlaps = (weights**2).sum(), [(weights * one).sum() for one in beside]
        s.potential, s.bend = workshop.potential, workshop.layout.field()
        s.coupling_curvature = field_pass(self.g[2], workshop.layout) if self.g else None
        return BoundPass(add_hop_energies, s)

    def passes(self, workshop: Workshop) -> TermPasses:
        from fddft_mpi.domain.formulas import field_pass
        from fddft_mpi.energy.convolution import convolution_pass

        layout = workshop.layout
        s = PairFields(grid=layout.geometry, smoothed=layout.field(), slope=layout.field())
        s.reservoir_field, s.reservoir_coupling = map(layout.table, self.from_reservoirs(layout.box))
        # The schemes without hops keep the bits that they had in format 1.
        s.convolve = convolution_pass(self.kernel, layout, workshop.faults, folds=workshop.with_hops)
        s.smooth = BoundPass(smooth_pass, s) if layout.box.reservoirs else s.convolve
        if self.g:
            s.coupling, s.coupling_slope = field_pass(self.g[0], layout), field_pass(self.g[1], layout)
        potential = BoundPass(coupled_potential_pass, s) if self.g else s.smooth
        hop = self._hop_pass(s, workshop) if workshop.with_hops else None
        return TermPasses(potential, BoundPass(energy_pass, s), hop, is_per_particle=True)
