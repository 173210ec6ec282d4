"""Who holds which trajectories of a wave. Shares are ranges in rank order, which the reduction relies on."""

import math
import operator
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fddft_mpi.parallel.team import Team
from fddft_mpi.reduction.ledger import Suspended
from fddft_mpi.reduction.row_store import blocks
from fddft_mpi.reduction.state_rows import StateRows
from fddft_mpi.reduction.tree import Arrays
from fddft_mpi.workflows.run.worker import Wave, Worker

_TOLERATED_EXCESS = 1.03


def share_of(positions: range, rank: int, ranks: int, lanes: int) -> range:
    """In whole vectors, when there are enough for all."""
    unit = lanes if len(positions) >= lanes * ranks else 1
    units = -(-len(positions) // unit)
    return positions[-(-units * rank // ranks) * unit : -(-units * (rank + 1) // ranks) * unit]


def deal(team: Team, worker: Worker, wave: Wave, rows: Callable[[range], Arrays]) -> None:
    """Give every rank its share. Rank 0 has the `rows` of a wave that is under way, or that starts from states."""

    def share(rank: int) -> range:
        return share_of(wave.positions, rank, team.size, worker.engine.lanes)

    if not (wave.step or worker.plan.settings.initial.states):
        team.everywhere(worker.take, wave, share(team.rank))
    elif team.rank:
        worker.take(wave, share(team.rank), team.receive(0))
    else:
        for rank in range(1, team.size):
            team.send(rows(share(rank)), rank)
        worker.take(wave, share(team.rank), rows(share(team.rank)))


def gather(team: Team, worker: Worker, state: Arrays, write: Callable[[int, Arrays], None]) -> OSError | None:
    """Rank 0 writes the rows of the whole wave in order, each piece with the position of its first.

    They travel a block at a time, so that no rank holds many. A full disk must not leave ranks waiting.
    """
    own, fault = worker.positions, None
    row_bytes = sum(rows.itemsize * math.prod(rows.shape[1:]) for rows in state.values())
    for block in blocks(worker.wave.positions, row_bytes):
        first, stop = max(block.start, own.start), min(block.stop, own.stop)
        piece = {name: rows[first - own.start : stop - own.start] for name, rows in state.items()}
        pieces = team.reduce([(first, piece)] if first < stop else [], operator.add)
        try:
            for first, piece in pieces if team.rank == 0 and not fault else ():
                write(first, piece)
        except OSError as error:
            fault = error
    return fault


def collect(team: Team, worker: Worker, folder: Path) -> Suspended | OSError | None:
    """Rank 0 takes a copy of the wave."""
    wave = worker.wave.positions
    copy = StateRows(len(wave), folder)
    fault = gather(team, worker, worker.state, lambda first, rows: copy.write(first - wave.start, rows))
    return None if team.rank else fault or Suspended(wave, worker.step, copy.entries)


def rebalance(team: Team, worker: Worker) -> None:
    """Move the borders between shares, so that ranks hold equal numbers of trajectories that still run."""
    running = np.isnan(worker.state["arrival"])
    before, total = team.running_total(int(running.sum()))
    most = team.broadcast(team.reduce(int(running.sum()), max))
    if total < team.size or most <= _TOLERATED_EXCESS * total / team.size + 1:
        return
    # A trajectory goes where the next running one goes.
    order = before + np.cumsum(running) - running
    owners = np.minimum(order * team.size // total, team.size - 1)
    outgoing = {}
    for owner in np.unique(owners).tolist():
        rows = np.flatnonzero(owners == owner)
        piece = worker.positions[rows[0] : rows[-1] + 1]
        outgoing[owner] = (piece, worker.rows(piece))
    pieces = sorted(team.exchange(outgoing), key=lambda piece: piece[0].start)
    worker.positions = range(pieces[0][0].start, pieces[-1][0].stop)
    worker.state = {name: np.concatenate([state[name] for _, state in pieces]) for name in worker.state}
