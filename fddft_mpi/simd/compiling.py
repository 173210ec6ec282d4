"""How kernels are compiled, and where their machine code is kept."""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

from fddft_mpi.simd.pipeline import HelperCompiler, KernelCompiler

_PACKAGE = Path(__file__).parents[1]
_COMPILING = (
    "simd",
    "expressions",
    "domain",
    "random",
    "energy",
    "transport",
    "stepping",
    "engines",
    "reduction",
    "measures",
)
# No fastmath: a trajectory must have the same bits on every CPU.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_HELPER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}
_FEATURES = numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
# How many running sums of vectors the registers hold. It changes the speed, never the bits.
SUMS_AT_ONCE = 4 if "+avx512f" in _FEATURES else 2


def compiled_sources() -> list[Path]:
    """Every file that holds compiled code names the package `simd`. A test keeps that true."""
    files = (file for package in _COMPILING for file in sorted((_PACKAGE / package).rglob("*.py")))
    return [file for file in files if b"simd" in file.read_bytes() or file.parent.name == "simd"]


def _fingerprint() -> str:
    """Numba misses edits to helpers in other files, and its index is not safe to share between CPU types."""
    digest = hashlib.sha256()
    for source in compiled_sources():
        digest.update(source.read_bytes())
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    digest.update(f"{numba.__version__} {cpu} {_FEATURES}".encode())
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


class _NotCached(Exception):
    pass


class _Cache(FunctionCache):
    only_loads = False

    def __init__(self, function: Callable[..., Any]) -> None:
        """Redirects numba's cache for this function only, so that the user's own are left alone."""
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = theirs

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load its whole compiler and SciPy's BLAS, on every rank. Machine code needs neither."""
        rtsys.initialize(context)
        loaded = None
        with contextlib.suppress(
            OSError, EOFError, pickle.UnpicklingError
        ):  # a damaged entry is compiled again
            loaded = self._load_overload(signature, context)
        if loaded is None and _Cache.only_loads:
            raise _NotCached
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):  # a full home must not end a run
            super().save_overload(signature, compiled)


@contextlib.contextmanager
def only_from_cache() -> Iterator[None]:
    """Leaves the block at the first kernel that would have to be compiled."""
    _Cache.only_loads = True
    try:
        with contextlib.suppress(_NotCached):
            yield
    finally:
        _Cache.only_loads = False


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point from Python, cached on disk."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **_OPTIONS)(
        function
    )
    dispatcher._cache = _Cache(function)
    return dispatcher


def _helper(function: Callable[..., Any], **options: Any) -> Any:
    """Numba would compile it again for each constant that it is called with, though LLVM folds those anyway."""
    dispatcher = numba.njit(**_HELPER, **options)(function)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: template_for(
        tuple(map(numba.types.unliteral, args)), named
    )
    return dispatcher


def routine(function: Callable[..., Any]) -> Any:
    """A function that other kernels call."""
    return _helper(function)


def inline(function: Callable[..., Any]) -> Any:
    """A formula that is folded into the loop that calls it."""
    return _helper(function, forceinline=True)


@functools.cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function`, or load it from the cache, to be called through its address."""
    compiled = CFunc(
        function,
        (signature.args, signature.return_type),
        locals={},
        options=_OPTIONS,
        pipeline_class=KernelCompiler,
    )
    compiled._cache = _Cache(function)
    compiled.compile()
    return compiled
