"""The pair energy u(r) = K(r)/cross_section, with which particles in the grid's dimension have the case's E."""

import itertools
import math

import numpy as np

from fddft_mpi.energy.terms import pairs as terms
from fddft_mpi.errors import InputError
from fddft_mpi.planning.plan import Plan

INTERVALS = 2048  # of the table of forces
STRUCTURE_BIAS = 0.005  # that a substep may give S(k), by the linear theory
_TAIL = 2e-5  # the share of ∫K that is lost with the forces beyond the range
_JUMP = 2e-3  # of the largest |K|, between radii 0.01% apart
_MOST_NEIGHBOURS = 10**5
_REMEDY = "Use a soft kernel, or `fddft run`."


class PairForce:
    """Its table, and the boxes that `particles` are sorted into.

    Densities here count particles in a length, an area or a volume, as the grid has one to three axes.
    """

    def __init__(self, plan: Plan, term: terms.Pairs, cutoff: float | None, particles: float) -> None:
        grid, self._kernel, self._cutoff, self._key = plan.grid, term.radial, cutoff or math.inf, term.key
        self._section, self._axes = plan.settings.grid.cross_section, grid.axes
        length = np.multiply(grid.shape, grid.spacing)
        self.range = self._find_range(float(np.hypot.reduce(length)), any(grid.periodic))

        edges = np.linspace(0, self.range, INTERVALS + 1)
        nudge = 1e-3 * edges[1]
        slopes = (self._energy(edges[1:-1] + nudge) - self._energy(edges[1:-1] - nudge)) / (2 * nudge)
        strengths = -slopes / edges[1:-1]
        self.table = np.r_[strengths[0], strengths, 0.0, 0.0]

        # Boxes half the range wide waste few pairs, but many empty ones would cost more.
        width = self.range / 2
        while np.prod(boxes := np.maximum(length // width, 1)) > 8 * particles + 64:
            width *= 1.25
        self.boxes, widths = boxes.astype(int), length / boxes
        self.box_volume = float(np.minimum(widths, 0.75 * self.range).prod())
        self.neighbours = self._half_shell(widths, grid.periodic)
        self._whole_box = float(widths.prod())

    def partners_among(self, density: float, particles: float) -> float:
        """Those that a particle meets in half of the boxes about it."""
        return float(len(self.neighbours) * min(density * self._whole_box, particles))

    @np.errstate(all="ignore")
    def _energy(self, r: np.ndarray) -> np.ndarray:
        return np.where(r <= self._cutoff, self._kernel(r), 0.0) / self._section

    def _find_range(self, diagonal: float, wraps: bool) -> float:
        radii = np.r_[0.0, diagonal * np.exp(np.arange(-22, 4 if wraps else 0, 1e-4))]
        energy = self._energy(radii)
        if not np.isfinite(energy[0]):
            raise InputError(
                f"Particles need a bounded {self._key}, but it is {energy[0]:g} at r = 0. {_REMEDY}"
            )
        energy[~np.isfinite(energy)] = 0.0  # far out, a formula can overflow on its way to zero
        steps = np.abs(np.diff(energy))
        if not steps.any():  # a constant
            return diagonal
        if steps.max() > _JUMP * np.abs(energy).max():
            place = radii[steps.argmax()]
            if math.isclose(place, self._cutoff, rel_tol=1e-3):
                raise InputError(
                    f"The pair kernel jumps at fluid.cutoff = {self._cutoff:g}, and no force on a particle can "
                    "stand for a jump. Raise the cutoff, or remove it."
                )
            raise InputError(
                f"{self._key} jumps at r = {place:.4g}, and no force on a particle can stand for a jump. {_REMEDY}"
            )
        beyond = (steps * radii[1:] ** self._axes)[::-1].cumsum()[::-1]
        return float(radii[np.count_nonzero(beyond > _TAIL * beyond[0])])

    def _half_shell(self, widths: np.ndarray, periodic: tuple[bool, ...]) -> np.ndarray:
        """The offsets of the boxes within range, one of each opposite pair, with zero first."""
        reach = np.ceil(self.range / widths)
        reach = np.where(periodic, reach, np.minimum(reach, self.boxes - 1))
        if np.prod(2 * reach + 1) > _MOST_NEIGHBOURS:
            raise InputError(
                f"The pair kernel reaches to r = {self.range:.3g}, across too many periodic images for particles. "
                "Enlarge grid.length, or give fluid.cutoff."
            )
        offsets = np.array(list(itertools.product(*(range(-n, n + 1) for n in reach.astype(int)))))
        offsets = offsets[len(offsets) // 2 :]
        return offsets[np.linalg.norm((np.abs(offsets) - 1).clip(0) * widths, axis=1) < self.range]

    def spectrum(self, k: np.ndarray) -> np.ndarray:
        """The size of the Fourier transform of u."""
        from scipy.special import j0

        dr = self.range / 512
        r = dr * (np.arange(512) + 0.5)
        phase = np.outer(k, r)
        waves = (2 * np.cos(phase), 2 * np.pi * r * j0(phase), 4 * np.pi * r**2 * np.sinc(phase / np.pi))
        return np.asarray(np.abs((waves[self._axes - 1] * self._energy(r)).sum(axis=1) * dr))

    @property
    def wavenumbers(self) -> np.ndarray:
        """Those at which it may matter."""
        return np.geomspace(0.5, 200, 128) / self.range

    def usual_density(self, start: float) -> float:
        """That of partners for which substeps are chosen. It is no lower than that of a single close one."""
        height = np.abs(self._energy(self.range / 512 * (np.arange(512) + 0.5))).max()
        return float(max(1.25 * start, 2 * height / self.spectrum(self.wavenumbers).max()))


def accurate_step(paired: np.ndarray, free: np.ndarray, fastest: np.ndarray) -> float:
    """For modes that relax at the rates `free` + `paired`, among partners whose free rates reach `fastest`."""
    matters = paired > STRUCTURE_BIAS * free  # elsewhere no mode can be biased
    matters[paired.argmax()] = True
    return math.sqrt(4 * STRUCTURE_BIAS / (paired * (fastest + paired))[matters].max())


class Pairs(PairForce):
    """Those of a single species."""

    def __init__(self, plan: Plan, particles: float) -> None:
        model = plan.model
        assert model.pairs
        super().__init__(plan, model.pairs, plan.settings.fluid.cutoff, particles)
        start, k = model.densest_start * self._section, self.wavenumbers
        self.partners, self.usual_crowding = self.partners_among(start, particles), self.usual_density(start)
        paired = self.usual_crowding * self.spectrum(k) * k**2
        self.substep = min(
            accurate_step(paired, now.temperature * k**2, now.temperature * k**2) * now.friction
            for now in model.extremes
        )
