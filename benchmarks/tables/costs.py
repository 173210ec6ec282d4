"""What parts of a run cost today, and how its time and memory grow."""

from dataclasses import replace

from benchmarks import cases
from benchmarks.cases import THICK, Job
from benchmarks.markdown import Table, figure, median, spread
from benchmarks.tables.against_baseline import cube
from benchmarks.timing import Options, one_core, race, race_apart
from benchmarks.versions import TODAY


@one_core()
def walls(options: Options) -> Table:
    heights = {"none": None, "20 T": "20", "10⁶ T": "1e6", "`inf`": "inf"}
    jobs = {label: cases.walled(height, options.sized(1024, 16)) for label, height in heights.items()}
    measured = race(jobs, [TODAY], options.rounds(3))
    free = measured["none"][0]["seconds"]
    return [["Wall", "Step", "Seconds", "Over no wall"]] + [
        [label, median(run["step"]), median(run["seconds"]), spread(run["seconds"] / free)]
        for label, (run,) in measured.items()
    ]


@one_core()
def gauges(options: Options) -> Table:
    three = {
        "inside": {"integral": "rho*(abs(x - 20) < 10)"},
        "peak": {"maximum": "rho", "histogram": {"high": 2000.0}},
        "crossed": {"through": {"x": 0.0}},
    }
    rows: Table = [["Case", "Seconds", "With currents and three observables, over that"]]
    for label, job in cases.with_default_keys().items():
        if "nucleation" not in label:  # it stops early, at a first passage
            job = job.for_a_moment() if options.quick else job
            both = {"plain": job, "gauged": job.but({"statistics.currents": True, "observables": three})}
            (plain,), (gauged,) = race(both, [TODAY], options.rounds(3)).values()
            rows.append([label, median(plain["seconds"]), spread(gauged["seconds"] / plain["seconds"])])
    return rows


@one_core()
def species(options: Options) -> Table:
    gases = {
        "40 cells": cases.gas([40], THICK, options.sized(1000, 10), options.sized(1024, 16)),
        "64²": cases.gas([64, 64], THICK, options.sized(250, 5), options.sized(16, 2)),
    }
    rows: Table = [["Grid", "Species", "Seconds", "Over so many single runs", "In stepping alone", "MiB"]]
    for label, gas in gases.items():
        jobs = {1: gas} | {
            count: gas.but(
                {"initial.density": None, "species": {name: {"density": THICK} for name in "abcd"[:count]}}
            )
            for count in (2, 4)
        }
        measured = race_apart(jobs, [TODAY], 1), race(jobs, [TODAY], options.rounds(3))
        for count, (run,) in measured[1].items():
            ratios = (spread(run[name] / measured[1][1][0][name] / count) for name in ("seconds", "stepping"))
            rows.append(
                [
                    label,
                    str(count),
                    median(run["seconds"]),
                    *ratios,
                    figure(measured[0][count][0]["peak"].max()),
                ]
            )
    return rows


@one_core()
def linearity(options: Options) -> Table:
    end, count = options.sized(2000, 20), options.sized(640, 160)
    tenths = {
        "cells": cases.gas([40], THICK, end, count),
        "steps": cases.gas([400], THICK, end / 10, count),
        "trajectories": cases.gas([400], THICK, end, count // 10),
    }
    times = {"time.step": 0.2, "time.sample_every": end / 100}
    jobs = tenths | {"all": cases.gas([400], THICK, end, count)}
    measured = race({label: job.but(times) for label, job in jobs.items()}, [TODAY], options.rounds(3))
    (whole,) = measured.pop("all")
    return [["Ten times the", "Seconds: from", "to", "Ratio", "Ratio of stepping alone"]] + [
        [
            label,
            median(tenth["seconds"]),
            median(whole["seconds"]),
            *(spread(whole[name] / tenth[name]) for name in ("seconds", "stepping")),
        ]
        for label, (tenth,) in measured.items()
    ]


@one_core()
def memory(options: Options) -> Table:
    short = {"time.end": 400.0, "time.step": 100.0, "time.sample_every": 100.0, "time.equilibrate": 200.0}
    few = options.sized(10**5, 10**3)
    jobs = {count: Job("ideal-gas", short | {"ensemble.trajectories": count}) for count in (few, 10 * few)}
    return [["Trajectories", "MiB"]] + [
        [f"{count:,}", figure(run["peak"].max())] for count, (run,) in race_apart(jobs, [TODAY], 1).items()
    ]


@one_core()
def checkpoints(options: Options) -> Table:
    every = {"output.checkpoint_every": 0.05 if options.quick else 3.0}
    job = replace(cube(options).but(every), watched=True)
    (run,) = race({"cube": job}, [TODAY], options.rounds(1))["cube"]
    if not run["writes"].all():
        raise SystemExit("The run ended before its first checkpoint, so none was measured.")
    return [
        ["Case", "Changes of the file", "Usual gap, in seconds", "Longest gap"],
        [
            "64³, 8 trajectories",
            f"{run['writes'].min()}",
            median(run["usual_gap"]),
            spread(run["longest_gap"]),
        ],
    ]
