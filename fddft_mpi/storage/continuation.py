"""Carries a run on to a later `time.end`.

The ledger of the shorter run is turned into one that the longer run could have had: every trajectory is under
way, at the last sample that the two share. From there on it is any other run, with the same checkpoints.
"""

import dataclasses
import os
import shutil
from pathlib import Path

import numpy as np

from fddft_mpi.case.case import Case, change
from fddft_mpi.case.schema import Settings
from fddft_mpi.errors import InputError
from fddft_mpi.measures.final_states import FinalStates, Kept
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.planning.mixtures.plans import planned_until
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.staged.plans import staged_until
from fddft_mpi.reduction.ledger import Ledger, Suspended
from fddft_mpi.reduction.row_store import blocks
from fddft_mpi.reduction.state_rows import StateRows
from fddft_mpi.storage import destination, restart
from fddft_mpi.storage.atomic import draft_path
from fddft_mpi.storage.companion import JoinedFile
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.states import stored_states
from fddft_mpi.transport import faces

_AFRESH = "Run it again from the start, with --overwrite or another -o"


def is_longer(settings: Settings, earlier: Results) -> bool:
    return settings.time.end > destination.settings_of(earlier).time.end


def _slows_alike(old: Plan, new: Plan) -> bool:
    """Which cells are too steep to follow exactly is judged from the potentials of the whole run."""
    if old.parts:
        return all(map(_slows_alike, old.parts, new.parts))
    if not old.engine.on_grid or np.array_equal(old.fastest_exit, new.fastest_exit):
        return True
    for t in old.model.moments(old.settings.time.end):
        now, potential = old.model.at(t), old.model.potential.at(t)
        rates = faces.exit_rates(faces.external_rates(now, faces.faces_of(now, potential), potential))
        if not np.array_equal(np.minimum(rates, old.fastest_exit), np.minimum(rates, new.fastest_exit)):
            return False
    return True


class Continuation:
    def __init__(self, recorder: Recorder, earlier: Results) -> None:
        self._recorder, self._new, self._earlier = recorder, recorder.plan, earlier
        self._stored = destination.settings_of(earlier)
        self._old = (staged_until if self._new.engine.own_choice else planned_until)(
            self._new, self._stored.time
        )
        self._sample = self._old.resume_sample
        self._step = int(self._old.schedule.sample_steps[self._sample])
        self._sums, first = FinalStates(recorder).sums, self._new.schedule.first_stationary
        self._needs_sums = first is not None and first < self._sample

    def shortened(self, case: Case) -> Settings:
        """The case as it would be, were it the file's but for the keys that may change now."""
        time, ours = self._stored.time, self._new.settings.time
        if self._new.schedule.steps <= self._step:  # later only by rounding
            return self._new.settings
        equilibrate = None if ours.equilibrate is None else time.equilibrate
        # A Python function of time is known by its values up to the end.
        settings = case.replace({"time.end": time.end, "time.equilibrate": equilibrate}).settings
        settings = change(settings, "time", step=ours.step, sample_every=ours.sample_every)
        settings = change(settings, "fluid", functional=self._new.settings.fluid.functional)
        return change(settings, "statistics", lags=self._stored.statistics.lags)

    def _fault_of_sums(self, stored: set[str] | None) -> str | None:
        def keys(settings: Settings) -> tuple[float | None, int]:
            return settings.time.equilibrate, settings.statistics.lags

        if not self._needs_sums:
            return None
        if self._stored.time.equilibrate is None:
            return "it has gathered no stationary statistics"
        if keys(self._stored) != keys(self._new.settings):
            equilibrate, lags = keys(self._stored)
            return f"its stationary statistics are for time.equilibrate = {equilibrate:g} and statistics.lags = {lags}"
        if stored is not None and not self._sums <= stored:
            return (
                "it has not kept the sums behind its stationary statistics, as output.keep_final = true would"
            )
        return None

    def require_exact(self) -> None:
        end, old, new = self._stored.time.end, self._old, self._new
        start = f"{self._earlier.path} cannot be carried on from time.end = {end:g}"
        with self._earlier.intact() as file:
            stored = set(stored_states(file, self._sample)) if file["sample_count"][self._sample] else None
        if stored is not None and not stored:
            raise InputError(
                f"{start}: it has not kept the final states of its trajectories. {_AFRESH}. With "
                "output.keep_final = true it can then be carried on."
            )
        if fault := self._fault_of_sums(stored):
            raise InputError(
                f"{start}: {fault}. Put time.equilibrate at or after {end!r}, or start again with --overwrite."
            )
        if not _slows_alike(old, new) or old.engine.own_steps(old) != new.engine.own_steps(new):
            raise InputError(
                f"{start}: a longer run would have moved its trajectories otherwise from the start, to suit the "
                f"highest rates that its conditions ever give. {_AFRESH}, or start a new one from this file "
                "with initial.states."
            )

    def reopen(self, file: JoinedFile, ledger: Ledger, kept: Kept, folder: Path) -> None:
        """`ledger` is new."""
        restart.read_ledger(file, ledger, folder, with_stationary=False)
        ledger.rewind(self._sample)
        ledger.suspended = [one for one in ledger.suspended if one.step < self._step]
        totals, unneeded = ledger.samples, frozenset() if self._needs_sums else self._sums
        for one in ledger.suspended:
            one.state = {name: store for name, store in one.state.items() if name not in unneeded}
        if positions := range(-totals.has_head, int(totals.counts[self._sample])):
            rows, stored = StateRows(len(positions), folder), stored_states(file, self._sample)
            rows.write(0, {name: dataset for name, dataset in stored.items() if name not in unneeded})
            ledger.suspended.insert(0, Suspended(positions, self._step, rows.entries))
            if self._sample in kept:
                self._keep_again(ledger.suspended[0], ledger.states[self._sample], kept[self._sample])
        ledger.health = dataclasses.replace(ledger.resume_health, solver_seconds=ledger.health.solver_seconds)
        ledger.is_carried_on = True

    def _keep_again(self, suspended: Suspended, states: StateRows, left_out: frozenset[str]) -> None:
        """The new end is too near for another whole interval, so the next run will start from here too."""
        stationary, positions = self._recorder.stationary, suspended.positions
        for block in blocks(positions, sum(store.row_bytes for store in suspended.state.values())):
            state = suspended.rows(block)
            state = stationary.fitted(state) if stationary and self._needs_sums else state
            wanted = {name: rows for name, rows in state.items() if name not in left_out}
            states.write(block.start - positions.start, wanted)


def set_aside(path: Path) -> None:
    """Before a checkpoint takes the place of a finished run. A second name takes no room and no time."""
    aside = destination.finished_path(path)
    aside.unlink(missing_ok=True)
    try:
        os.link(path, aside)
    except OSError:  # not every file system has links
        shutil.copy(path, draft_path(path))
        with draft_path(path).open("rb") as copy:
            os.fsync(copy.fileno())
        draft_path(path).replace(aside)
