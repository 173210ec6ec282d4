"""The file of a run or an import: a ledger, and the estimates that follow from it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fddft_mpi.measures.equilibration import equilibration_warnings
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.measures.passage import mean_passage_time
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.measures.target import ErrorCheck
from fddft_mpi.reduction.ledger import Ledger
from fddft_mpi.reduction.row_store import blocks
from fddft_mpi.storage import restart
from fddft_mpi.storage.companion import Companion, JoinedFile
from fddft_mpi.storage.kept_values import write_values
from fddft_mpi.storage.states import write_states
from fddft_mpi.storage.variables import COORDINATES, VARIABLES, Variable
from fddft_mpi.storage.writer import Layout, Writer, completing, writing
from fddft_mpi.theory.variances import cell_variances
from fddft_mpi.workflows.run.metadata import Metadata
from fddft_mpi.workflows.run.target_error import metadata_of


def _indices(spans: list[range]) -> np.ndarray:
    return np.concatenate([np.arange(span.start, span.stop) for span in [range(0), *spans]])


def layout_of(recorder: Recorder) -> Layout:
    variables, coordinates, grid = dict(VARIABLES), dict(COORDINATES), recorder.plan.grid
    for statistic in recorder.statistics:  # with the users' observables
        variables |= statistic.variables
        coordinates |= statistic.axes
    for name in recorder.plan.gauges.kept:
        variables[f"{name}_values"] = Variable("realization time", f"{name} in each trajectory")
    return Layout(variables, coordinates, grid.axes, bool(recorder.plan.species))


def coordinates_of(recorder: Recorder, layout: Layout) -> dict[str, np.ndarray]:
    """All but those that count trajectories."""
    plan, grid = recorder.plan, recorder.plan.grid
    separations = [dx * np.arange(cells) for dx, cells in zip(grid.spacing, grid.shape, strict=True)]
    along = [*grid.centres, *grid.wavenumbers(), *separations]
    values = dict(zip(layout.expand("space modes separations"), along, strict=True))
    values["time"] = plan.schedule.times
    values["species"] = values["other_species"] = np.array(plan.species, str)
    for statistic in recorder.statistics:
        values |= statistic.coordinates()
    return values


def _write_restart(writer: Writer, recorder: Recorder, ledger: Ledger, compact: bool) -> None:
    """All but the totals, which are written as the estimates are made."""
    restart.write_progress(writer.file.require_group("restart"), ledger, compact)
    for name, shape in recorder.observables.items():
        writer.file.require_group("restart/observables")[name] = np.array(shape, np.int64)


def _write_metadata(writer: Writer, additions: list[Metadata]) -> list[str]:
    """Gives their warnings."""
    for addition in additions:
        writer.file.attrs.update(addition.attributes)
        writer.file.update(addition.datasets)
    return [warning for addition in additions for warning in addition.warnings]


def _refer_to(companion: Companion, writer: Writer, recorder: Recorder) -> JoinedFile:
    """Only what has one number for each sample is copied."""
    companion.index_in(writer.file)
    for name in recorder.sampled.estimated():
        if (dataset := writer.create(name)).ndim == 1:
            dataset[: companion.count] = companion.read(name, range(companion.count))
    joined = JoinedFile(writer.file.id)
    joined.companion = companion
    return joined


def _write_estimates(writer: Writer, recorder: Recorder, ledger: Ledger, compact: bool, first: int) -> None:
    """From the sample `first` on."""
    times = recorder.plan.schedule.times
    writer.write("sample_count", ledger.samples.reached)
    for samples, total in restart.write_totals(
        writer.file["restart"], "samples", ledger.samples, compact, first
    ):
        estimates = recorder.sampled.estimates(total, times[samples.start : samples.stop])
        for name, values in estimates.items():
            writer.write(name, values, (slice(samples.start, samples.stop),))
    if ledger.stationary and recorder.stationary:
        for _, total in restart.write_totals(
            writer.file["restart"], "stationary", ledger.stationary, compact
        ):
            for name, values in recorder.stationary.estimates(total).items():
                writer.write(name, values)


def _write_kept(writer: Writer, recorder: Recorder, ledger: Ledger, goal: int) -> None:
    kept, reached = min(recorder.plan.kept, goal), ledger.samples.reached
    spans = [*ledger.earlier, range(ledger.origin, ledger.origin + kept)]
    writer.coordinates["trajectory"] = _indices([span[:kept] for span in spans])[:kept]
    for trajectory in range(kept):
        for samples in blocks(range(np.count_nonzero(reached > trajectory)), ledger.kept.row_bytes):
            first = trajectory * len(reached)
            rows = ledger.kept.read(range(first + samples.start, first + samples.stop))
            writer.write("trajectory_density", rows, (trajectory, slice(samples.start, samples.stop)))


def _write_passages(writer: Writer, recorder: Recorder, ledger: Ledger) -> np.ndarray | None:
    settings = recorder.plan.settings
    if not (ledger.arrivals and settings.statistics.first_passage):
        return None
    averaged_over = "all trajectories"
    if recorder.plan.stops_at_passage:
        averaged_over += "; one that has made its first passage is held at the density that it had then"
    writer.file.attrs["averaged_over"] = averaged_over
    arrivals = ledger.arrivals.read(range(ledger.finished))
    if ledger.finished:
        writer.write("first_passage_time", arrivals)
        for suffix, value in zip(("", "_error"), mean_passage_time(arrivals, settings.time.end), strict=True):
            writer.write(f"mean_first_passage_time{suffix}", value)
    writer.file.attrs["passages"] = np.count_nonzero(~np.isnan(arrivals))
    return arrivals


def _write_realizations(writer: Writer, recorder: Recorder, ledger: Ledger) -> np.ndarray | None:
    """What has a row for each trajectory. Gives the passage times."""
    if ledger.arrivals or ledger.values.names or any(states.entries for states in ledger.states.values()):
        writer.coordinates["realization"] = _indices(ledger.finished_indices())
    write_states(writer, ledger)
    write_values(writer, ledger)
    return _write_passages(writer, recorder, ledger)


def steps_taken(recorder: Recorder, ledger: Ledger) -> int:
    """Summed over trajectories."""
    return ledger.finished * recorder.plan.schedule.steps + sum(
        len(p.positions) * p.step for p in ledger.suspended
    )


def write_results(
    path: Path,
    recorder: Recorder,
    ledger: Ledger,
    ranks: int,
    confirm: Callable[[], None],
    metadata: Metadata | None = None,
    check: ErrorCheck | None = None,
    companion: Companion | None = None,
    refer: bool = False,
) -> None:
    """`metadata` is the source's own. `check` is the latest of a run with a target error.

    The `companion` holds the samples that have settled. With `refer`, a checkpoint leaves them there.
    """
    plan, health, steps = recorder.plan, ledger.health, steps_taken(recorder, ledger)
    ensemble, additions = plan.settings.ensemble, [metadata] if metadata else []
    goal = wanted = ensemble.trajectories
    if check and ensemble.target_error:
        goal, wanted = check.goal, check.expected
        additions.append(metadata_of(ensemble.target_error, check))
    complete, layout = ledger.finished == goal, layout_of(recorder)
    # A run with a target keeps its tree, so that carrying on gives the bits of a run that never stopped.
    compact = complete and not check
    first = companion.count if companion and (complete or refer) else 0
    opened = (
        completing(path, layout, confirm, companion)
        if companion and complete
        else writing(path, layout, confirm, companion)
    )
    with opened as writer:
        writer.coordinates |= coordinates_of(recorder, layout)
        _write_restart(writer, recorder, ledger, compact)
        stored = (
            _refer_to(companion, writer, recorder) if companion and first and not complete else writer.file
        )
        _write_estimates(writer, recorder, ledger, compact, first)
        _write_kept(writer, recorder, ledger, goal)
        arrivals = _write_realizations(writer, recorder, ledger)
        warnings = _write_metadata(writer, additions) + equilibration_warnings(plan, stored)
        writer.file.attrs.update(cell_variances(plan) | plan.engine.attributes(plan))
        writer.write_health(health, plan.particles_per_cell, ranks)
        writer.write_header(
            source=plan.source,
            settings=plan.settings,
            complete=complete,
            progress=steps / (wanted * plan.schedule.steps),
            trajectories=ledger.finished,
            warnings=[*warnings, *warnings_for(plan, health, max(steps, 1), arrivals)],
            begun_in=plan.begun_in,
        )
