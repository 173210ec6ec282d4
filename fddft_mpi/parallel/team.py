"""The ranks of a run. Messages go along binomial trees, and a waiting rank sleeps."""

import contextlib
import pickle
import socket
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from fddft_mpi.errors import FddftError, InputError, RunError
from fddft_mpi.parallel import launcher

T = TypeVar("T")
_Nodes = dict[str, tuple[int, int]]  # by host: its first rank, and its number of ranks

_HEAD_BYTES = 1024
_PIECE_BYTES = 2**30  # MPI counts in 32 bits
_SPIN_SECONDS, _LONGEST_NAP = 2e-4, 0.1


def _wait(request: Any) -> None:
    """MPI's own wait spins. Napping for a twentieth of the time waited so far adds little to it."""
    began = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - began
        if waited > _SPIN_SECONDS and not request.Test():
            time.sleep(min(waited / 20, _LONGEST_NAP))


def world() -> Any:
    """The world communicator, or None for a lone process, which then needs no MPI library."""
    if not launcher.may_have_company() and "mpi4py.MPI" not in sys.modules:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # each rank would warn of the mismatch refused below
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"A launcher started this program, but no MPI library can be loaded ({str(error).splitlines()[0]}). "
            "Load your site's MPI module, or install one with: pip install mpich"
        ) from None
    variable, started = launcher.launched() or ("", 1)
    if started > 1 and MPI.COMM_WORLD.size == 1:
        library = " ".join(MPI.Get_library_version().replace("\0", "").split(",")[0].split()[:3])
        raise InputError(
            f"The launcher started {started} processes ({variable}), but each is alone in MPI: the launcher does "
            f"not match the MPI library, {library}. Use that library's own mpirun, or srun --mpi=pmi2 with "
            "MPICH, or srun --mpi=pmix with Open MPI. If each is to run on its own, set FDDFT_ALONE=1."
        )
    return MPI.COMM_WORLD


def portable(error: BaseException, rank: int) -> FddftError:
    """An error that can be sent to another rank and shown to the user."""
    if isinstance(error, FddftError):
        return error
    failure = RunError(f"Rank {rank} failed with {type(error).__name__}: {error}")
    failure.__cause__ = error
    return failure


class Team:
    def __init__(self, communicator: Any = None) -> None:
        self.rank: int = 0 if communicator is None else communicator.rank
        self.size: int = 1 if communicator is None else communicator.size
        self._agreed: BaseException | None = None
        self._comm: Any = None
        if self.size > 1:  # a copy keeps our messages apart from the caller's
            self._comm, request = communicator.Idup()
            _wait(request)

    @contextlib.contextmanager
    def together(self) -> Iterator["Team"]:
        """An error that the other ranks do not know of would hang them, so it aborts the job."""
        try:
            yield self
        except BaseException as error:
            if self.size > 1 and error is not self._agreed:
                print(f"error: {portable(error, self.rank)}", file=sys.stderr, flush=True)
                self._comm.Abort(1)
            raise
        finally:
            if self.size > 1:
                self._comm.Free()

    def send(self, value: Any, rank: int) -> None:
        """The first kilobyte carries the length. The rest follows once the receiver is awake."""
        body = memoryview(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        head = len(body).to_bytes(8, "little") + body[:_HEAD_BYTES]
        _wait((self._comm.Issend if len(body) > _HEAD_BYTES else self._comm.Isend)(head, rank))
        for start in range(_HEAD_BYTES, len(body), _PIECE_BYTES):
            self._comm.Send(body[start : start + _PIECE_BYTES], rank)

    def receive(self, rank: int) -> Any:
        head = bytearray(8 + _HEAD_BYTES)
        _wait(self._comm.Irecv(head, rank, tag=0))
        body = memoryview(bytearray(int.from_bytes(head[:8], "little")))
        body[:_HEAD_BYTES] = head[8 : 8 + len(body)]
        for start in range(_HEAD_BYTES, len(body), _PIECE_BYTES):
            self._comm.Recv(body[start : start + _PIECE_BYTES], rank, tag=0)
        return pickle.loads(body)

    def _children(self) -> list[int]:
        """Each heads the ranks from itself to the next child."""
        below = self.rank & -self.rank or self.size
        return [
            self.rank + (1 << n) for n in range((below - 1).bit_length()) if self.rank + (1 << n) < self.size
        ]

    def _parent(self) -> int:
        return self.rank & (self.rank - 1)

    def broadcast(self, value: Any) -> Any:
        if self.rank:
            value = self.receive(self._parent())
        for child in reversed(self._children()):
            self.send(value, child)
        return value

    def reduce(self, value: T, combine: Callable[[T, T], T]) -> T:
        """In rank order. Only rank 0's result is the whole."""
        for child in self._children():
            value = combine(value, self.receive(child))
        if self.rank:
            self.send(value, self._parent())
        return value

    def decide(self, choose: Callable[..., T], *arguments: Any) -> T:
        """Rank 0 chooses. Every rank gets its answer, or raises its error."""
        answer, failure = None, None
        if self.rank == 0:
            try:
                answer = choose(*arguments)
            except Exception as error:
                failure = error
        shared, error_shared = self.broadcast((answer, failure and portable(failure, 0)))
        if error_shared:
            self._agreed = error_shared
            raise error_shared
        return shared

    def everywhere(self, work: Callable[..., object], *arguments: Any) -> None:
        """Every rank works. If any fails, all raise the error of the first."""
        failure = None
        try:
            work(*arguments)
        except Exception as error:
            failure = portable(error, self.rank)
        first = self.reduce(failure, lambda ours, theirs: ours or theirs)

        def verdict() -> None:
            if first:
                raise first

        self.decide(verdict)

    def place_on_node(self) -> tuple[bool, int]:
        """Whether this is the first rank on its node, and how many are there. MPI's own split would spin."""
        host = socket.gethostname()

        def add(ours: _Nodes, theirs: _Nodes) -> _Nodes:
            for name, (first, count) in theirs.items():
                earliest, before = ours.get(name, (first, 0))
                ours[name] = earliest, before + count
            return ours

        first, count = self.broadcast(self.reduce({host: (self.rank, 1)}, add))[host]
        return first == self.rank, count

    def running_total(self, count: int) -> tuple[int, int]:
        """The sum of `count` over the ranks before this one, and over all."""
        subtotals = [count, *map(self.receive, self._children())]
        before, total = 0, sum(subtotals)
        if self.rank:
            self.send(total, self._parent())
            before, total = self.receive(self._parent())
        for place, child in enumerate(self._children(), 1):
            self.send((before + sum(subtotals[:place]), total), child)
        return before, total

    def exchange(self, outgoing: dict[int, Any]) -> list[Any]:
        """Send each value to its rank, and give those sent here. Nobody needs to know the senders.

        A rank joins a barrier once its own values have been taken, so the barrier ends when all have been.
        """
        arrived = [outgoing.pop(self.rank)] if self.rank in outgoing else []
        requests = [self._comm.issend(value, rank, tag=1) for rank, value in outgoing.items()]
        barrier = None
        while barrier is None or not barrier.Test():
            if message := self._comm.improbe(tag=1):
                arrived.append(message.recv())
            elif barrier is None and all(request.Test() for request in requests):
                barrier = self._comm.Ibarrier()
            else:
                time.sleep(1e-4)
        return arrived
