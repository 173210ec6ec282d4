"""A user's own function, from a batch of densities to δF_ex/δρ, and perhaps F_ex."""

import hashlib
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.functionals.functional import Bench, Functional, fluid_cells
from fddft_mpi.errors import FddftError, InputError, RunError
from fddft_mpi.simd.structs import BoundPass, python_pass

KEY = "fluid.functional"
Function = Callable[[np.ndarray], Any]
Answer = tuple[np.ndarray, np.ndarray | None]  # δF_ex/δρ as [trajectory][species][x]..., and F_ex of each
_NUDGE = 1e-3  # of a density, to find the response by: a function may work in single precision
_FEW = 8  # uniform fluids are asked about one by one, and more are read from a table
_TABLE = np.geomspace(1 / 64, 8, 37)  # over the typical density

# A thread that has `ask` hands its batch to that, so that the batches of several threads share a call.
meeting = threading.local()


def _numbers(value: Any) -> np.ndarray:
    """PyTorch gives up the values of a tensor only once it is cut from its graph."""
    value = value.detach().cpu().numpy() if hasattr(value, "detach") else value
    if (array := np.asarray(value)).dtype.kind not in "fiu":
        raise TypeError
    return array.astype(float)


class UserFunctional(Functional):
    key, is_opaque = KEY, True

    def __init__(self, grid: Grid, species: int) -> None:
        """`species` is 0 for a single fluid, whose densities have no axis for them."""
        self.grid, self._shape = grid, (species,) * bool(species) + grid.shape
        self.function: Function | None = None
        self._gives_energy, self._typical, self.digest = False, np.ones(species or 1), ""
        self._kernels: dict[tuple[float, ...], np.ndarray] = {}
        self._table: tuple[np.ndarray, np.ndarray] | None = None

    def __getstate__(self) -> dict[str, object]:
        """A function may not pickle, so each rank supplies its own."""
        return vars(self) | {"function": None}

    @property
    def has_energy(self) -> bool:
        return self._gives_energy

    def ask(self, batch: np.ndarray, failure: type[FddftError] = InputError) -> Answer:
        """Of densities [trajectory][species][x]..."""
        if self.function is None:
            raise InputError(f"{KEY} is a Python function, which only run, run_rare and check can call.")
        shape = (len(batch), *self._shape)
        try:
            with np.errstate(all="ignore"):
                answer = self.function(batch.reshape(shape).copy())
        except Exception as error:
            raise failure(f"{KEY} raised {error!r}. It was given densities of the shape {shape}.") from error
        wanted = f"It must return δF_ex/δρ in the shape {shape}, or a tuple of that and F_ex in the shape {shape[:1]}."
        try:
            parts = [_numbers(one) for one in (answer if isinstance(answer, tuple) else (answer,))]
        except (TypeError, ValueError):
            raise failure(
                f"{KEY} returned a {type(answer).__name__}, and not real numbers. {wanted}"
            ) from None
        if (found := [one.shape for one in parts]) not in ([shape], [shape, shape[:1]]):
            raise failure(f"{KEY} returned the shape {' and '.join(map(str, found))}. {wanted}")
        if self._gives_energy and len(parts) == 1:
            raise failure(f"{KEY} returned F_ex at first, and now does not. Return it always, or never.")
        return parts[0].reshape(batch.shape), parts[1] if len(parts) > 1 else None

    def ask_in_run(self, batch: np.ndarray) -> Answer:
        potential, energy = self.ask(batch, RunError)
        if (broken := np.isnan(potential)).any() or (energy is not None and np.isnan(energy).any()):
            given = batch[broken.reshape(len(batch), -1).any(axis=1)] if broken.any() else batch
            raise RunError(
                f"{KEY} returned NaN, for densities from {given.min():.6g} to {given.max():.6g}. Mend the function. "
                "Where a density is too high to have a free energy, return inf, and the step is tried in halves."
            )
        return potential, energy

    def require_finite(self, densities: np.ndarray, boxes: Sequence[Box]) -> None:
        """It also learns what the function gives, and how to know it again."""
        potential, energy = self.ask(densities[None])
        for own in potential[0]:
            fields.require_finite_energy(own, self.grid.centres, KEY)
        if energy is not None and not np.isfinite(energy).all():
            raise InputError(f"{KEY} returned F_ex = {energy[0]} for the initial density. It must be finite.")
        self._gives_energy = energy is not None
        each = zip(densities, boxes, strict=True)
        self._typical = np.array(
            [max([np.abs(own).mean(), *box.reservoirs.values()]) or 1.0 for own, box in each]
        )
        ripples = 0.55 + 0.4 * np.cos(np.arange(densities.size) ** 2).reshape(densities.shape)
        probed = np.nan_to_num(self.ask((self._uniform(self._typical) * ripples)[None])[0][0])
        # Few digits, so that another processor's rounding does not make it another function.
        marks = [
            f"{np.sqrt(np.mean(one**2)):.4g}" for one in (probed, probed * ripples, probed - probed.mean())
        ]
        marks += [f"{np.sign(np.sum(probed * ripples))}", str(self._gives_energy)]
        self.digest = hashlib.sha256(" ".join(marks).encode()).hexdigest()[:16]

    def _least(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        return np.maximum(densities, min(box.least for box in boxes))

    def energy(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        total = self.ask(self._least(densities, boxes)[None])[1]
        return np.full(
            self.grid.shape, 0.0 if total is None else total[0] / (fluid_cells(boxes) * self.grid.cell_volume)
        )

    def potential(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        if not np.isfinite(densities).all():
            return np.full(densities.shape, np.nan)
        return np.asarray(self.ask(self._least(densities, boxes)[None])[0][0])

    def _uniform(self, composition: np.ndarray) -> np.ndarray:
        return np.multiply.outer(composition, np.ones(self.grid.shape))

    @property
    def _middle(self) -> tuple[int, ...]:
        return tuple(cells // 2 for cells in self.grid.shape)

    def _in_middle(self, composition: np.ndarray) -> np.ndarray:
        return np.asarray(self.ask(self._uniform(composition)[None])[0][0][(slice(None), *self._middle)])

    def _tabulated(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """φ of one species, and its slope. Beyond the table it goes on straight."""
        if self._table is None:
            ladder = self._typical[0] * _TABLE
            values = np.array([self._in_middle(one[None])[0] for one in ladder])
            kept = np.logical_and.accumulate(np.isfinite(values))
            self._table = (ladder[kept], values[kept]) if kept.sum() > 1 else (ladder, 0 * ladder)
        ladder, values = self._table
        slopes = np.interp(density, ladder, np.gradient(values, ladder))
        return np.interp(density, ladder, values) + slopes * (
            density - density.clip(*ladder[[0, -1]])
        ), slopes

    def bulk_energy(self, densities: np.ndarray) -> np.ndarray:
        return np.full(densities.shape[1:], np.nan)

    def bulk_potential(self, densities: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(densities.reshape(len(densities), -1), axis=1, return_inverse=True)
        if distinct.shape[1] > _FEW and len(densities) == 1:
            return self._tabulated(densities)[0]
        values = np.reshape([self._in_middle(one) for one in distinct.T], (-1, len(densities)))
        return values[places.ravel()].T.reshape(densities.shape)

    def _kernel(self, composition: np.ndarray) -> np.ndarray:
        """[a][b][x]...: what φ of a gains from the density of b in the middle cell."""
        if (key := tuple(composition)) not in self._kernels:
            columns = []
            for species, size in enumerate(_NUDGE * np.maximum(np.abs(composition), 1e-3 * self._typical)):
                both = np.array([self._uniform(composition)] * 2)
                lowest = both[0, species].flat[0] - size * (abs(composition[species]) > size)
                both[0, species][self._middle], both[1, species][self._middle] = lowest, lowest + 2 * size
                with np.errstate(invalid="ignore"):
                    columns.append(np.diff(self.ask(both)[0], axis=0)[0] / (2 * size))
            self._kernels = dict([*self._kernels.items()][-8:]) | {key: np.stack(columns, axis=1)}
        return self._kernels[key]

    def response(self, densities: np.ndarray, waves: Waves | None) -> np.ndarray:
        if waves is None and densities.ndim > 1:
            return self._tabulated(densities[0])[1][..., None, None]
        kernel = self._kernel(densities)
        if waves is None:
            return np.asarray(kernel.reshape(*kernel.shape[:2], -1).sum(axis=2))
        return np.moveaxis(np.array([list(map(waves.of_stencil, row)) for row in kernel]), (0, 1), (-2, -1))

    def passes(self, bench: Bench) -> tuple[BoundPass, BoundPass]:
        layout, species = bench.layout, len(bench.boxes)
        volume = layout.geometry.fluid_cells * self.grid.cell_volume

        def cells(field: np.ndarray, count: int) -> np.ndarray:
            """A view, as [lane][species][x]..."""
            first, slots = layout.index.flat[0], field[: count * layout.size].reshape(count, -1, layout.lanes)
            padded = slots[:, first : first + layout.index.size].reshape(count, *layout.padded, -1)
            return np.moveaxis(padded[(slice(None), *layout.interior)], -1, 0)

        def call(source: np.ndarray, target: np.ndarray, part: int) -> None:
            """A lane whose step has failed already is not shown to the function."""
            batch, out = cells(source, species), cells(target, 1 if part else species)
            is_sound = np.isfinite(batch).reshape(len(batch), -1).all(axis=1) & (not bench.faults)
            out[...] = np.nan
            if is_sound.any():
                answer: Any = getattr(meeting, "ask", self.ask_in_run)(
                    self._least(batch[is_sound], bench.boxes)
                )[part]
                if part:
                    answer = 0.0 if answer is None else answer.reshape(-1, *[1] * (out.ndim - 1)) / volume
                out[is_sound] = np.where(np.isfinite(answer), answer, np.nan)

        size = species * layout.size
        return (
            python_pass(lambda source, target, _: call(source, target, 0), size, bench.faults),
            python_pass(lambda source, target, _: call(source, target, 1), size, bench.faults),
        )
