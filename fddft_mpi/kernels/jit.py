"""How kernels are compiled, and where their machine code is kept."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

# No fastmath: a trajectory must have the same bits on every CPU.
_OPTIONS = {"error_model": "numpy"}


def _fingerprint() -> str:
    """Numba misses edits to helpers in other files, and its index is not safe to share between CPU types."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    digest.update(f"{numba.__version__} {cpu} {features}".encode())
    return digest.hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    for variable, below in (("FDDFT_CACHE_DIR", ""), ("NUMBA_CACHE_DIR", "fddft_mpi")):
        if os.environ.get(variable):
            yield Path(os.environ[variable], below)
    with contextlib.suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fddft_mpi")
    shared = Path(tempfile.gettempdir(), f"fddft_mpi-{os.getuid()}")
    with contextlib.suppress(OSError):
        shared.mkdir(mode=0o700, exist_ok=True)
        if shared.lstat().st_uid == os.getuid():  # never load code from another user's folder
            yield shared


@functools.cache
def cache_folder() -> Path:
    """The first place that can be written, in a subfolder named for these sources and this CPU."""
    for root in _cache_roots():
        folder = root / _fingerprint()
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return Path(tempfile.mkdtemp(prefix="fddft_mpi-"))


@contextlib.contextmanager
def _our_cache() -> Iterator[None]:
    """Redirect numba's cache for one decoration, so that the user's own functions are left alone."""
    numba.config.reload_config()
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        yield
    finally:
        numba.config.CACHE_DIR = theirs


def start_numba() -> None:
    """Numba's own slow start, which ranks can do while they wait for one of them to compile."""
    numba.core.registry.cpu_target.target_context.refresh()


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point from Python, cached on disk."""
    with _our_cache():
        return numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """A function that other kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A formula that is folded into the loop that calls it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


@functools.cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function`, or load it from the cache, to be called through its address."""
    with _our_cache():
        return numba.cfunc(signature, cache=True, **_OPTIONS)(function)
