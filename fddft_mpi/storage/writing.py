"""Writes a ledger as a results file."""

import datetime
import itertools
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fddft_mpi.case.case import to_toml
from fddft_mpi.case.schema import AXES
from fddft_mpi.measures.equilibration import equilibration_warnings
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.measures.passage import mean_passage_time
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.measures.target import Standing
from fddft_mpi.reduction.ledger import Ledger
from fddft_mpi.reduction.shelf import blocks
from fddft_mpi.storage import restart
from fddft_mpi.storage.atomic import replacing
from fddft_mpi.storage.extras import Extras
from fddft_mpi.storage.standing import extras_of
from fddft_mpi.storage.variables import COORDINATES, Variable, describe
from fddft_mpi.theory.variances import cell_variances
from fddft_mpi.version import FORMAT_VERSION, __version__

_SMALLEST_CHUNK = 2**16  # bytes


def _indices(spans: list[range]) -> np.ndarray:
    return np.concatenate([np.arange(span.start, span.stop) for span in [range(0), *spans]])


class _Variables:
    """Makes each variable, and its coordinates, when it is first written."""

    def __init__(self, file: h5py.File, recorder: Recorder) -> None:
        self._file, self._recorder, plan = file, recorder, recorder.plan
        grid, names = plan.model.grid, AXES[: plan.model.grid.axes]
        self._groups = {
            "space": list(names),
            "modes": [f"k{name}" for name in names],
            "separations": [f"separation_{name}" for name in names],
        }
        separations = [dx * np.arange(cells) for dx, cells in zip(grid.spacing, grid.shape, strict=True)]
        along = [*grid.centres, *grid.wavenumbers(), *separations]
        self.coordinates = dict(zip(itertools.chain(*self._groups.values()), along, strict=True))
        self.coordinates |= {"time": plan.schedule.times} | dict.fromkeys(
            ("cell", "other_cell"), np.arange(grid.cells)
        )
        if recorder.sampled.shells:
            self.coordinates["k"] = recorder.sampled.shells.wavenumbers
        if recorder.stationary:
            self.coordinates["lag"] = np.arange(recorder.stationary.lags + 1) * (
                plan.settings.time.sample_every or 0
            )

    def _describe(self, name: str) -> Variable:
        observable, _, statistic = name.removesuffix("_error").rpartition("_")
        shape = self._recorder.observables.get(observable)
        if shape is None:
            return describe(name)
        axes = {f"{observable}_index_{axis}": np.arange(size) for axis, size in enumerate(shape)}
        self.coordinates |= axes
        on_grid = shape == self._recorder.plan.model.grid.shape
        long_name = f"{'standard error of the ' * name.endswith('_error')}{statistic} of {observable}"
        return Variable(" ".join(["time", *(["space"] if on_grid else axes)]), long_name)

    def scale(self, axis: str) -> h5py.Dataset:
        if axis not in self._file:
            self._file[axis] = self.coordinates[axis]
            self._file[axis].make_scale(axis)
            self._file[axis].attrs["long_name"] = COORDINATES.get(axis, "index into the observable")
        return self._file[axis]

    def dataset(self, name: str, dtype: type = float) -> h5py.Dataset:
        if name in self._file:
            return self._file[name]
        variable = self._describe(name)
        axes = [axis for word in variable.axes.split() for axis in self._groups.get(word, [word])]
        shape = tuple(len(self.coordinates[axis]) for axis in axes)
        # In chunks, the samples that a checkpoint has not reached take no room and no time.
        leading = axes.index("time") + 1 if "time" in axes else 0
        large = leading and _SMALLEST_CHUNK <= 8 * np.prod(shape[leading:]) < 2**31
        chunks = (1,) * leading + shape[leading:] if large else None
        dataset = self._file.create_dataset(
            name, shape, dtype, chunks=chunks, fillvalue=np.nan if dtype is float else 0
        )
        dataset.attrs["long_name"] = variable.long_name
        if variable.definition:
            dataset.attrs["definition"] = variable.definition
        for dimension, axis in zip(dataset.dims, axes, strict=True):
            dimension.attach_scale(self.scale(axis))
        return dataset

    def write(self, name: str, values: Any, where: tuple[Any, ...] = ()) -> None:
        dataset = self.dataset(name, float if np.asarray(values).dtype.kind == "f" else int)
        shape = [-1] * sum(isinstance(index, slice) for index in where) + list(dataset.shape[len(where) :])
        dataset[where] = np.reshape(values, shape)


def _write_estimates(
    file: h5py.File, variables: _Variables, recorder: Recorder, ledger: Ledger, compact: bool
) -> None:
    model, times = recorder.plan.model, recorder.plan.schedule.times
    variables.write("sample_count", ledger.samples.reached)
    for samples, total in restart.write_totals(file["restart"], "samples", ledger.samples, compact):
        estimates = recorder.sampled.estimates(total)
        means = estimates["density_mean"].reshape(-1, *model.grid.shape)
        estimates["free_energy_of_mean"] = np.array(
            list(map(model.free_energy, means, times[samples.start :]))
        )
        for name, values in estimates.items():
            variables.write(name, values, (slice(samples.start, samples.stop),))
    if ledger.stationary and recorder.stationary:
        for _, total in restart.write_totals(file["restart"], "stationary", ledger.stationary, compact):
            for name, values in recorder.stationary.estimates(total).items():
                variables.write(name, values)


def _write_kept(variables: _Variables, recorder: Recorder, ledger: Ledger, goal: int) -> None:
    kept, reached = min(recorder.plan.kept, goal), ledger.samples.reached
    spans = [*ledger.earlier, range(ledger.origin, ledger.origin + kept)]
    variables.coordinates["trajectory"] = _indices([span[:kept] for span in spans])[:kept]
    for trajectory in range(kept):
        for samples in blocks(range(np.count_nonzero(reached > trajectory)), ledger.kept.row_bytes):
            first = trajectory * len(reached)
            rows = ledger.kept.read(range(first + samples.start, first + samples.stop))
            variables.write("trajectory_density", rows, (trajectory, slice(samples.start, samples.stop)))


def _write_passages(
    file: h5py.File, variables: _Variables, recorder: Recorder, ledger: Ledger
) -> np.ndarray | None:
    settings = recorder.plan.settings
    if not (ledger.arrivals and settings.statistics.first_passage):
        return None
    held = "; one that has made its first passage is held at the density that it had then"
    file.attrs["averaged_over"] = "all trajectories" + held * recorder.plan.stops_at_passage
    arrivals = ledger.arrivals.read(range(ledger.finished))
    if ledger.finished:
        variables.coordinates["realization"] = _indices(ledger.finished_indices())
        variables.write("first_passage_time", arrivals)
        for suffix, value in zip(("", "_error"), mean_passage_time(arrivals, settings.time.end), strict=True):
            variables.write(f"mean_first_passage_time{suffix}", value)
    file.attrs["passages"] = np.count_nonzero(~np.isnan(arrivals))
    return arrivals


def steps_taken(recorder: Recorder, ledger: Ledger) -> int:
    """Summed over trajectories."""
    return ledger.finished * recorder.plan.schedule.steps + sum(
        len(p.positions) * p.step for p in ledger.parked
    )


def write_results(
    path: Path,
    recorder: Recorder,
    ledger: Ledger,
    ranks: int,
    confirm: Callable[[], None],
    extras: Extras | None = None,
    standing: Standing | None = None,
) -> None:
    """`extras` are the source's own. `standing` is that of a run with a target error."""
    plan, health, steps = recorder.plan, ledger.health, steps_taken(recorder, ledger)
    ensemble, additions = plan.settings.ensemble, [extras] if extras else []
    goal = wanted = ensemble.trajectories
    if standing and ensemble.target_error:
        goal, wanted = standing.goal, standing.expected
        additions.append(extras_of(ensemble.target_error, standing))
    complete = ledger.finished == goal
    # A run with a target keeps its tree, so that carrying on gives the bits of a run that never stopped.
    compact = complete and not standing
    with replacing(path, confirm) as file:
        variables = _Variables(file, recorder)
        restart.write_progress(file.create_group("restart"), ledger, compact)
        for name, shape in recorder.observables.items():
            file.require_group("restart/observables")[name] = np.array(shape, np.int64)
        _write_estimates(file, variables, recorder, ledger, compact)
        _write_kept(variables, recorder, ledger, goal)
        arrivals = _write_passages(file, variables, recorder, ledger)
        warnings: list[str] = []
        for addition in additions:
            file.attrs.update(addition.attributes)
            file.update(addition.datasets)
            warnings += addition.warnings
        warnings += equilibration_warnings(plan, file)
        file.attrs.update(
            format_version=FORMAT_VERSION,
            first_format_version=plan.begun_in,
            source=plan.source,
            status="complete" if complete else "partial",
            trajectories=ledger.finished,
            progress=steps / (wanted * plan.schedule.steps),
            case=to_toml(plan.settings),
            warnings="\n".join([*warnings, *warnings_for(plan, health, max(steps, 1), arrivals)]),
            halvings=health.halvings,
            fallbacks=health.fallbacks,
            minimum_density=health.minimum_density,
            solver_seconds=health.solver_seconds,
            particles_per_cell=plan.particles_per_cell,
            ranks=ranks,
            written=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            fddft_mpi_version=__version__,
            python_version=platform.python_version(),
            **{f"{name}_version": sys.modules[name].__version__ for name in ("numpy", "numba", "h5py")},
            **cell_variances(plan),
            **plan.engine.attributes(plan),
        )
