"""What parts of a run cost, and how its time grows."""

import numpy as np

import fddft_mpi as fd
from benchmarks import cases
from benchmarks.timing import judge, one_core, run_in_turn, sized, spread, timed_run


@one_core()
def bridge() -> None:
    """the double-well preset with the bridge, and with signed densities"""
    preset = fd.load_case("double-well")
    shallow = timed_run(preset.replace({"scheme.bridge_depth": 1, "ensemble.trajectories": 64}))
    print(
        f"  {shallow.halvings / (64 * cases.steps_of(preset)):.0%} of steps need it, counted at a depth of 1"
    )
    for count in (sized(preset.ensemble.trajectories, 32), sized(8192, 64)):
        case = preset.replace({"ensemble.trajectories": count})
        contenders = {"bridge": case, "signed": case.replace({"scheme.positivity": "signed"})}
        bridged, signed = run_in_turn(contenders, 3).values()
        print(f"  {count:,} trajectories: {spread(bridged.seconds)} s against {spread(signed.seconds)} s")
        judge("bridge over signed", bridged.seconds / signed.seconds, most=4)
        print(f"    stepping alone: {spread(bridged.stepping / signed.stepping)}")


@one_core()
def sampling() -> None:
    """ideal gas sampled every 20 steps, against the same run with one interval"""
    often = cases.ideal_gas([40], 20 * cases.SAMPLES, sized(16_384, 256))
    once = often.replace({"time.sample_every": often.time.end})
    sampled, plain = run_in_turn({"often": often, "once": once}, 3).values()
    print(f"  {cases.in_words(often)}: {spread(sampled.seconds)} s against {spread(plain.seconds)} s")
    judge("sampling, in % of the run", 100 * (1 - plain.seconds / sampled.seconds), most=25)


@one_core()
def linearity() -> None:
    """ideal gas: one large run against three with a tenth of its cells, steps or trajectories"""
    steps, trajectories = sized(20_000, 200), sized(640, 160)
    large = cases.ideal_gas([400], steps, trajectories)
    tenths = {
        "cells": cases.ideal_gas([40], steps, trajectories),
        "steps": large.replace({"time.end": large.time.end / 10}),  # sampled as often
        "trajectories": cases.ideal_gas([400], steps, trajectories // 10),
    }
    table = run_in_turn({"large": large} | tenths, 2)
    whole = table.pop("large")
    print(f"  {cases.in_words(large)}: {spread(whole.seconds)} s")
    for name, tenth in table.items():
        judge(f"time at ten times the {name}", whole.seconds / tenth.seconds, 8, 12)
        print(
            f"    from {np.median(tenth.seconds):.1f} s; stepping alone: {spread(whole.stepping / tenth.stepping)}"
        )
