"""How well steps follow a potential, a force or a temperature that changes. Each holds it at one value."""

import functools

import numpy as np

from fddft_mpi.case import fields
from fddft_mpi.domain.box import lower, upper, with_ghosts
from fddft_mpi.energy.model import Model
from fddft_mpi.expressions.intervals import bounds
from fddft_mpi.expressions.parsing import Expression, apply

_PROBES = 48  # cells
_BLOCKS, _OUTLIERS = 8, 2  # of the run; and the steps in each that are left to the search for events
_EVENTS, _BEAM, _BRANCHES, _LEVELS = 3, 12, 4, 16
_GOLDEN = (5**0.5 - 1) / 2
_PARTS = np.sort(np.r_[0.0, 1.0, np.arange(1, 6) * _GOLDEN % 1])  # of a step: uneven, so no period fits them
_UNFELT = 1e-9  # in T


class Drive:
    """An expression of t, followed at a few `places`. A change of one `unit` changes a density by about itself."""

    def __init__(
        self,
        expression: Expression | None,
        end: float,
        unit: float,
        places: dict[str, np.ndarray],
        response: float,
    ) -> None:
        self._expression, self._end, self._unit, self._places, self._rate = (
            expression,
            end,
            unit,
            places,
            response,
        )
        self._steps = 48 if expression else 8  # a Python function takes the whole grid at each call
        self._weights = np.ones(1)

    @property
    def _response(self) -> float:
        """The rate at which the density follows."""
        return self._rate

    def _at(self, times: np.ndarray) -> np.ndarray:
        """[...][probe]."""
        assert self._expression
        return self._expression(t=np.clip(times, 0, self._end)[..., None], **self._places) / self._unit

    def _size(self, change: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(change).max(axis=-1))

    def _departure(self, starts: np.ndarray, width: float) -> np.ndarray:
        """How far it may stray from a straight line within each range of time."""
        first, middle, last = (self._at(starts + share * width) for share in (0, _GOLDEN, 1))
        departure = self._size(middle - first - _GOLDEN * (last - first))
        if self._expression:
            within = starts[:, None], starts[:, None] + width
            low, high = bounds(self._expression, "t", within, **self._places)
            with np.errstate(invalid="ignore"):
                hidden = np.nan_to_num((high - low) / self._unit, nan=1e50).clip(0, 1e50)
            departure += ((hidden - np.abs(last - first)) * self._weights).max(axis=-1)
        return departure

    @functools.cached_property
    def events(self) -> list[float]:
        """The times of the sharpest changes. Bounds on an expression find a pulse however short it is."""
        count = 8 * self._steps
        coarsest = width = self._end / count
        starts = np.arange(count) * width
        departure = self._departure(starts, width)
        best = np.argsort(-departure, kind="stable")[: _BEAM if self._expression else _EVENTS]
        starts, departure = starts[best], departure[best]
        for _ in range(_LEVELS):
            width /= _BRANCHES
            parts = starts[:, None] + width * np.arange(_BRANCHES)
            found = self._departure(parts.ravel(), width).reshape(parts.shape)
            starts = parts[np.arange(len(parts)), found.argmax(axis=1)]
            departure = (
                np.maximum(departure / _BRANCHES, found.max(axis=1)) if width > 1e-3 * coarsest else departure
            )
        order = np.argsort(-departure, kind="stable")[:_EVENTS]
        return [float(start) for start in starts[order][departure[order] > _UNFELT]]

    def _steady_error(self, step: float, interval: float, held_at: float) -> float:
        """From steps throughout the run."""
        shares = (np.arange(_BLOCKS)[:, None] + np.arange(self._steps) * _GOLDEN % 1) / _BLOCKS
        starts = np.floor(shares * self._end / step * (1 - 1e-9)) * step
        held = self._at(starts + held_at * step)
        parts = self._at(starts[..., None] + step * (_PARTS[1:] + _PARTS[:-1]) / 2)
        # Without the slope, which uneven parts would turn into an error of their own.
        missed = self._size((parts * np.diff(_PARTS)[:, None]).sum(axis=-2) - held)
        swing = self._size(self._at(starts + _GOLDEN * interval) - held).mean(axis=1)
        usual = np.sort(missed, axis=1)[:, :-_OUTLIERS].mean(axis=1)
        return float((usual / np.maximum(swing, 1.0)).max() * min(1.0, self._response * self._end))

    def _event_error(self, t: float, step: float, interval: float, held_at: float) -> float:
        """From the steps around an event, in ever finer parts towards it."""
        first = max(0, int(t / step) - self._steps // 2)
        edges = step * np.arange(
            first, min(first + self._steps, int(np.ceil(self._end / step * (1 - 1e-9)))) + 1
        )
        reaches = max(interval, step) * 0.7 ** np.arange(2 * self._steps)
        parts = (edges[:-1, None] + step * _PARTS[:-1]).ravel()
        nodes = np.unique(
            np.r_[parts, edges[-1], t, t - reaches, t + reaches].clip(0, max(self._end, edges[-1]))
        )
        middles, widths = (nodes[1:] + nodes[:-1]) / 2, np.diff(nodes)[:, None]
        values = self._at(middles)
        totals = np.r_[np.zeros((1, values.shape[1])), np.cumsum((values - values[0]) * widths, axis=0)]
        exact = np.diff(totals[np.searchsorted(nodes, edges - 1e-9 * step).clip(max=len(nodes) - 1)], axis=0)
        missed = self._size(exact - (self._at(edges[:-1] + held_at * step) - values[0]) * step).sum()
        impulse = (self._size(values - values[0]) * widths[:, 0]).sum()
        rate = min(self._response, 1 / interval, 1 / (edges[-1] - edges[0]))
        return float(missed * rate / max(1.0, impulse * rate))

    def error(self, step: float, interval: float, held_at: float) -> float:
        """Roughly, the relative error of the density at a sample. `held_at` is a share of the step."""
        events = (self._event_error(t, step, interval, held_at) for t in self.events)
        return max([self._steady_error(step, interval, held_at), *events])


class _MovingPotential(Drive):
    """V is followed in a few cells, in units of T. `occupancy` is 1 wherever particles are ever densest."""

    def __init__(self, model: Model, end: float, occupancy: np.ndarray) -> None:
        super().__init__(model.potential.expression, end, model.coldest, {}, 0.0)
        self._model = model
        mesh, self._everywhere = fields.coordinates(model.grid.centres), occupancy
        if self._expression:
            low, high = bounds(self._expression, "t", (np.float64(0), np.float64(end)), **mesh)
            with np.errstate(invalid="ignore"):
                swing = np.nan_to_num(np.minimum(high - low, model.temperature))
        else:
            later = map(model.potential.at, model.moments(end))
            swing = functools.reduce(np.maximum, (abs(one - model.potential.at(0.0)) for one in later))
        felt = np.argsort((swing * occupancy).ravel(), kind="stable")[-_PROBES // 4 :]
        fluid = np.flatnonzero(~model.solid)
        spread = fluid[(np.arange(_PROBES) * _GOLDEN % 1 * len(fluid)).astype(int)]
        self._cells = np.intersect1d(np.r_[felt, spread], fluid)
        self._places = {name: along.ravel()[self._cells] for name, along in mesh.items()}
        self._weights = occupancy.ravel()[self._cells] + 1e-300

    def _at(self, times: np.ndarray) -> np.ndarray:
        times = np.clip(times, 0, self._end)
        if self._expression:
            values = self._expression(t=times[..., None], **self._places)
            for t in times[~np.isfinite(values).all(axis=-1)][:1]:
                self._model.potential.at(float(t))  # which refuses it
        else:
            rows = [self._model.potential.at(float(t)).ravel()[self._cells] for t in times.ravel()]
            values = np.reshape(rows, (*times.shape, -1))
        return values / self._unit

    def _size(self, change: np.ndarray) -> np.ndarray:
        """Where particles are. A change that is the same everywhere moves nothing."""
        common = (change * self._weights).sum(axis=-1, keepdims=True) / self._weights.sum()
        return np.asarray((np.abs(change - common) * self._weights).max(axis=-1))

    @functools.cached_property
    def _response(self) -> float:
        """The rate at which the density follows changes of V's shape."""
        model, weights, rate = self._model, self._everywhere + 1e-300, 0.0
        diffusion = model.fastest_diffusion
        for t in (*self.events, _GOLDEN * self._end):
            for lag in self._end * np.array([-1e-2, -1e-7, 1e-7, 1e-2]) * _GOLDEN:
                change = model.potential.at(float(np.clip(t + lag, 0, self._end))) - model.potential.at(t)
                change -= np.average(change, weights=weights)
                gradients = 0.0
                for axis, dx in enumerate(model.grid.spacing):
                    padded, near = (
                        with_ghosts(model.grid, one, axis, (0.0, 0.0)) for one in (change, weights)
                    )
                    slope = (upper(padded, axis) - lower(padded, axis)) / dx * model.box.open_faces(axis)
                    gradients += (slope**2 * np.maximum(upper(near, axis), lower(near, axis))).sum()
                if (size := (change**2 * weights).sum()) > (_UNFELT * model.temperature) ** 2:
                    rate = max(rate, diffusion * gradients / size)
        return rate or diffusion / min(model.grid.spacing) ** 2


class _MovingForce(Drive):
    """Between two samples, particles feel it over the distance that they diffuse."""

    def __init__(self, model: Model, axis: int, end: float, interval: float) -> None:
        grid, diffusion = model.grid, model.fastest_diffusion
        reach = float(
            np.clip((diffusion * interval) ** 0.5, grid.spacing[axis], grid.spacing[axis] * grid.shape[axis])
        )
        faces = np.flatnonzero(model.box.open_faces(axis))
        spread = (np.arange(2 * _PROBES) * _GOLDEN % 1 * len(faces)).astype(int)
        mesh = fields.coordinates(model.force.places(axis))
        places = {name: along.ravel()[np.unique(faces[spread])] for name, along in mesh.items()}
        super().__init__(model.force.moving[axis], end, model.coldest / reach, places, diffusion / reach**2)
        self._force = model.force

    def _at(self, times: np.ndarray) -> np.ndarray:
        values = super()._at(times)
        for t in times[~np.isfinite(values).all(axis=-1)][:1]:
            self._force.at(float(np.clip(t, 0, self._end)))  # which refuses it
        return values


def drives_of(model: Model, end: float, interval: float, occupancy: np.ndarray) -> dict[str, list[Drive]]:
    """By key. `occupancy` is 1 wherever particles are ever densest."""
    found: dict[str, list[Drive]] = {}
    if model.potential.moves:
        found["fluid.potential"] = [_MovingPotential(model, end, occupancy)]
    if axes := [axis for axis in model.force.moving if model.box.open_faces(axis).any()]:
        found["fluid.force"] = [_MovingForce(model, axis, end, interval) for axis in axes]
    if model.heating:
        # Particles have energies of a few T, and the shortest waves follow first.
        fastest = 4 * model.fastest_diffusion / min(model.grid.spacing) ** 2
        changing = [
            one
            for one in dict.fromkeys((model.heating.temperature, model.heating.diffusion))
            if one.uses("t")
        ]
        found["fluid.temperature"] = [Drive(apply("log", one), end, 0.5, {}, fastest) for one in changing]
    return found
