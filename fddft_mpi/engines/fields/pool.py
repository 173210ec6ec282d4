"""Several solvers side by side, so that a user's functional is called once for the trajectories of them all.

Each runs in a thread, and waits where its kernels ask for φ. Once all are waiting, the first thread calls the function.
"""

import functools
import queue
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fddft_mpi.energy.functionals.user import Answer, UserFunctional, meeting
from fddft_mpi.engines.fields.solver import Builder, Samples, Solver
from fddft_mpi.engines.health import Health
from fddft_mpi.planning.models import user_functionals
from fddft_mpi.planning.plan import Plan

_MOST_SOLVERS, _MOST_DENSITIES = 16, 2**20  # in one call
_DONE = None


def solver_for(plan: Plan, build: Builder, **options: Any) -> Solver:
    own = user_functionals(plan.system.terms)
    return Pool(plan, build, own[0], **options) if own else Solver(plan, build, **options)


def _answer(functional: UserFunctional, batches: Sequence[np.ndarray]) -> list[Answer | BaseException]:
    try:
        potentials, energies = functional.ask_in_run(np.concatenate(batches))
    except BaseException as fault:
        return [fault] * len(batches)
    cuts = np.cumsum([len(one) for one in batches])[:-1]
    each = [None] * len(batches) if energies is None else np.split(energies, cuts)
    return list(zip(np.split(potentials, cuts), each, strict=True))


def _together(functional: UserFunctional, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
    """The results of the jobs, or the first of their errors."""
    questions: queue.SimpleQueue[tuple[int, np.ndarray | None]] = queue.SimpleQueue()
    answers = [queue.SimpleQueue[Answer | BaseException]() for _ in jobs]
    results: list[Any] = [None] * len(jobs)

    def ask(place: int, batch: np.ndarray) -> Answer:
        questions.put((place, batch))
        if isinstance(answer := answers[place].get(), BaseException):
            raise answer
        return answer

    def work(place: int) -> None:
        meeting.ask = functools.partial(ask, place)
        try:
            results[place] = jobs[place]()
        except BaseException as fault:
            results[place] = fault
        questions.put((place, _DONE))

    for place in range(len(jobs)):
        threading.Thread(target=work, args=(place,), daemon=True).start()
    running = len(jobs)
    while running:
        asked = dict(questions.get() for _ in range(running))
        waiting = {place: batch for place in sorted(asked) if (batch := asked[place]) is not _DONE}
        for place, answer in zip(
            waiting, _answer(functional, list(waiting.values())) if waiting else (), strict=True
        ):
            answers[place].put(answer)
        running = len(waiting)
    for fault in (one for one in results if isinstance(one, BaseException)):
        raise fault
    return results


class Pool(Solver):
    """It is the first of its solvers. The others are made when there are trajectories for them."""

    def __init__(self, plan: Plan, build: Builder, functional: UserFunctional, **options: Any) -> None:
        super().__init__(plan, build, **options)
        self._functional, self._another = functional, functools.partial(Solver, plan, build, **options)
        self._each, self._solvers = self.lanes, list[Solver]([self])
        self._most = min(max(_MOST_DENSITIES // (self._each * plan.width), 2), _MOST_SOLVERS)
        self.at_once = self._most * self._each

    def advance(
        self,
        first: int,
        densities: np.ndarray,
        arrivals: np.ndarray,
        start: int,
        stop: int,
        thin: np.ndarray | None = None,
        tallies: dict[str, np.ndarray] | None = None,
    ) -> tuple[Samples, Health]:
        if len(densities) <= self._each or self._all_alike:
            return super().advance(first, densities, arrivals, start, stop, thin, tallies)
        share = self._each * -(-len(densities) // self.at_once)
        pieces = [slice(row, row + share) for row in range(0, len(densities), share)]
        self._solvers += [self._another() for _ in pieces[len(self._solvers) :]]

        def job(solver: Solver, rows: slice) -> tuple[Samples, Health]:
            flags, carried = (
                None if thin is None else thin[rows],
                {name: one[rows] for name, one in (tallies or {}).items()},
            )
            return Solver.advance(
                solver, first + rows.start, densities[rows], arrivals[rows], start, stop, flags, carried
            )

        done = _together(
            self._functional,
            [functools.partial(job, *both) for both in zip(self._solvers, pieces, strict=False)],
        )
        taken, healths = zip(*done, strict=True)
        joined = {
            name: np.concatenate([vars(one)[name] for one in taken])
            for name, rows in vars(taken[0]).items()
            if rows is not None
        }
        health = sum(healths, Health())
        return Samples(**joined), replace(health, solver_seconds=max(one.solver_seconds for one in healths))
