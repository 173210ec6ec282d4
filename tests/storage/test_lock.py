import errno
import fcntl
import json
import os
import socket
import time

import pytest

import fddft_mpi as fd
from fddft_mpi.storage import atomic, lock


@pytest.fixture(params=["with locks", "without locks"])
def path(request, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "without locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    return tmp_path / "out.h5"


def leave_lock(path, **changes):
    record = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": 1.0,
        "beat": time.time(),
        "token": "theirs",
    }
    lock.lock_path(path).write_text(json.dumps(record | changes))


def test_a_second_run_is_refused_until_the_first_lets_go(path):
    first = lock.Lock(path)
    with pytest.raises(fd.InputError, match=f"Another run .process {os.getpid()}"):
        lock.Lock(path)
    first.release()
    lock.Lock(path).release()
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize(
    "changes", [{}, {"pid": 2**22 + 1}, {"host": "elsewhere", "beat": 0.0}, {"host": "elsewhere"}]
)
def test_a_dead_runs_lock_blocks_nobody(path, monkeypatch, changes):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.2)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.05)
    leave_lock(path, **changes)
    taken = lock.Lock(path)
    assert lock.live_owner(path)["token"] != "theirs"
    taken.release()


def test_a_beating_lock_on_another_host_is_respected(path, monkeypatch):
    leave_lock(path, host="elsewhere")
    monkeypatch.setattr(lock.time, "sleep", lambda _: leave_lock(path, host="elsewhere"))
    with pytest.raises(fd.InputError, match="on elsewhere"):
        lock.Lock(path)


def test_a_run_that_was_taken_for_dead_does_not_write(path):
    frozen = lock.Lock(path)
    leave_lock(path, host="elsewhere")
    with pytest.raises(fd.RunError, match="taken over"):
        frozen.confirm()
    frozen.release()
    assert lock.lock_path(path).exists()


def test_nor_does_it_write_once_the_other_has_finished(path):
    frozen = lock.Lock(path)
    leave_lock(path, host="elsewhere")
    lock.lock_path(path).unlink()
    with pytest.raises(fd.RunError, match="taken over"):
        frozen.confirm()
    frozen.release()


@pytest.mark.parametrize("as_it_writes", [False, True])
def test_a_run_that_has_lost_the_lock_leaves_the_owners_draft(path, as_it_writes):
    frozen, draft = lock.Lock(path), atomic.draft_path(path)

    def take_over():
        leave_lock(path, host="elsewhere")
        draft.unlink(missing_ok=True)
        draft.write_text("the owner's")

    if not as_it_writes:
        take_over()
    with pytest.raises(fd.RunError, match="taken over"), atomic.replacing(path, frozen.confirm):
        take_over()
    frozen.release()
    assert (draft.read_text(), path.exists()) == ("the owner's", False)
