"""Passes that are made of others."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.simd.memory import Pointer
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Pass, Passes, Struct


class Chain(Struct):
    count: int
    passes: Passes


def run_chain(s: Chain, source: Pointer, target: Pointer, h: float, t: float) -> int:
    for link in range(s.count):
        run(s.passes[link], source, target, h, t)
    return 0


def chained(passes: Sequence[BoundPass]) -> BoundPass:
    """Each in turn, on the same source and target."""
    return passes[0] if len(passes) == 1 else BoundPass(run_chain, Chain(count=len(passes), passes=passes))


class Redirection(Struct):
    inner: Pass
    target: Doubles


def run_redirected(s: Redirection, source: Pointer, _: Pointer, h: float, t: float) -> int:
    return run(s.inner, source, s.target, h, t)


def redirected(inner: BoundPass, target: np.ndarray) -> BoundPass:
    """One that always writes there."""
    return BoundPass(run_redirected, Redirection(inner=inner, target=target))
