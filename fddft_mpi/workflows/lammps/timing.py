"""Fits a case's times to the frames of the dumps. Every sample is a frame at exactly its time."""

import math

import msgspec

from fddft_mpi.case.schema import TimeSection
from fddft_mpi.errors import InputError
from fddft_mpi.workflows.lammps.survey import CLOCK_TOLERANCE, Dump, DumpWarnings

_ROUNDING = 1e-9


def _step_time(time: TimeSection, given: float | None, dumps: list[Dump]) -> float:
    clocks = [(dump.step_time, dump.path) for dump in dumps if dump.step_time]
    for step_time, path in clocks:
        if not math.isclose(step_time, clocks[0][0], rel_tol=CLOCK_TOLERANCE):
            raise InputError(
                f"By ITEM: TIME, a step is {step_time:g} in {path} but {clocks[0][0]:g} in {clocks[0][1]}. "
                "Import dumps of one step together."
            )
    if given is not None:
        return given
    if clocks and not math.isclose(clocks[0][0], time.step or 0, rel_tol=CLOCK_TOLERANCE):
        raise InputError(
            f"By ITEM: TIME, a step of {clocks[0][1]} is {clocks[0][0]:.9g}, which is not the case's time.step. "
            f"Give --step-time {clocks[0][0]:.9g}, or that time in the case's units."
        )
    if time.step is None:
        raise InputError("The case has no time.step. Give the time that a step stands for with --step-time.")
    return time.step


def _whole(steps: float) -> int | None:
    return round(steps) if steps < 2**62 and abs(steps - round(steps)) <= _ROUNDING * steps else None


def _check_starts(dumps: list[Dump], first_step: int | None, warnings: DumpWarnings) -> None:
    for dump in dumps:
        if first_step is not None and dump.first != first_step:
            raise InputError(
                f"{dump.path} has no frame at step {first_step}; the next is at {dump.first}. Change "
                "--first-step, or use --join if the dumps are parts of one trajectory."
            )
        if first_step is None and dump.first:
            warnings.add("start", f"{dump.path}: t = 0 is its first frame, which is step {dump.first}.")


def spacing_remedy(gap: int, step_time: float) -> str:
    return (
        f"Check --step-time, which is {step_time:g}, or use a multiple of the frames' spacing, as in "
        f"--set time.sample_every={gap * step_time:.12g}."
    )


def fit_times(
    time: TimeSection,
    dumps: list[Dump],
    step_time: float | None,
    first_step: int | None,
    warnings: DumpWarnings,
) -> TimeSection:
    """The section as the results will hold it: its step is that of the dumps."""
    step_time = _step_time(time, step_time, dumps)
    _check_starts(dumps, first_step, warnings)
    shortest = min(dumps, key=lambda dump: dump.last - dump.first)
    length, gap = shortest.last - shortest.first, math.lcm(*(dump.gap for dump in dumps))
    reach = min(time.end / step_time * (1 + _ROUNDING), length)

    interval = min(time.sample_every or gap * max(1, round(reach / 100 / gap)) * step_time, time.end)
    stride = _whole(interval / step_time)
    if not stride:
        raise InputError(
            f"Samples {interval:g} apart do not fall on steps of the dumps. {spacing_remedy(gap, step_time)}"
        )

    end, end_step = time.end, _whole(time.end / step_time)
    on_frames = end_step and all(end_step % d.gap == 0 or end_step == d.last - d.first for d in dumps)
    if not (end_step and end_step <= length and (on_frames or end_step % stride == 0)):
        end = float(f"{reach // stride * interval:.14g}")
        cause = f"Not every dump has a frame at time.end = {time.end:g}"
        if reach == length:
            cause = f"{shortest.name} ends at t = {length * step_time:g}, before time.end = {time.end:g}"
        remedy = "Check --step-time, leave out short dumps, or lower"
        if not end:
            raise InputError(
                f"{shortest.cut} {cause}, which leaves one sample. {remedy} time.sample_every.".lstrip()
            )
        if (time.equilibrate or 0) > end:
            raise InputError(
                f"{shortest.cut} {cause}, which leaves no stationary sample. {remedy} time.equilibrate.".lstrip()
            )
        warnings.add("end", f"{cause}, so the results end at t = {end:g}.")
    return msgspec.structs.replace(time, end=end, step=step_time, sample_every=interval)
