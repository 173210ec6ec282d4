"""Today's whole runs beside those of an earlier commit, each with its own defaults."""

import numpy as np

from benchmarks import cases
from benchmarks.cases import THICK, Job
from benchmarks.markdown import Table, figure, median, spread
from benchmarks.timing import Options, one_core, race, race_apart
from benchmarks.versions import TODAY


def _gain(old: dict[str, np.ndarray], new: dict[str, np.ndarray], name: str = "seconds") -> str:
    return spread(old[name] / new[name])


def _whole_runs(jobs: dict[str, Job], options: Options) -> Table:
    if options.quick:
        jobs = {label: cases.shrunk(job) for label, job in jobs.items()}
    name = options.baseline.name
    table: Table = [["Case", f"Step: {name}", "today", f"Seconds: {name}", "today", "Gain"]]
    for label, sides in race(jobs, [options.baseline, TODAY], options.rounds(3)).items():
        table.append(
            [label, *(median(side[key]) for key in ("step", "seconds") for side in sides), _gain(*sides)]
        )
    return table


@one_core()
def same_answer(options: Options) -> Table:
    return _whole_runs(cases.with_default_keys(), options)


@one_core()
def other_cases(options: Options) -> Table:
    jobs = {
        "`dilute-gas`": Job("dilute-gas"),
        "`moving-trap`, 512 trajectories": Job("moving-trap", {"ensemble.trajectories": 512}),
        "`spinodal-2d`, to t = 16": Job("spinodal-2d", {"time.end": 16.0}),
        "`droplet-3d`, to t = 40": Job("droplet-3d", {"time.end": 40.0}),
        "`double-well` by `hopping`": Job("double-well", {"scheme.noise": "hopping"}),
        "`double-well` by particles": Job("double-well", {"time.step": 20.0}, source="particles"),
    }
    return _whole_runs(jobs, options)


def _nanoseconds(job: Job, seconds: np.ndarray) -> str:
    return median(seconds * 1e9 / job.cell_steps())


@one_core()
def euler(options: Options) -> Table:
    sized, steps = options.sized, options.sized(2000, 100)
    jobs = {
        "40 cells, N_c = 25, 16,384 trajectories": cases.euler_gas([40], steps, sized(16_384, 32)),
        "40 cells, N_c = 1,000, 16,384": cases.euler_gas([40], steps, sized(16_384, 32), THICK),
        "37 cells, N_c = 25, 16,383": cases.euler_gas([37], steps, sized(16_383, 31)),
    }
    grids = {
        "100², 15": cases.euler_gas([sized(100, 50)] * 2, steps, sized(15, 3)),
        "27³, 7": cases.euler_gas([sized(27, 13)] * 3, steps, sized(7, 3)),
    }
    name, sides = options.baseline.name, [options.baseline, TODAY]
    measured = race(jobs | grids, sides, options.rounds(3))
    table: Table = [["Case", f"ns: {name}", "today", "Gain", "Gain in stepping alone"]]
    for label, job in (jobs | grids).items():
        costs = (_nanoseconds(job, side["seconds"]) for side in measured[label])
        table.append([label, *costs, _gain(*measured[label]), _gain(*measured[label], "stepping")])
    return table


def cube(options: Options) -> Job:
    return cases.euler_gas([options.sized(64, 16)] * 3, options.sized(2000, 100), options.sized(8, 4))


@one_core()
def large_grids(options: Options) -> Table:
    square = cases.euler_gas([options.sized(256, 64)] * 2, options.sized(2000, 100), options.sized(32, 4))
    jobs, name = {"256², 32 trajectories": square, "64³, 8": cube(options)}, options.baseline.name
    table: Table = [
        [
            "Case",
            f"ns: {name}",
            "today",
            "Gain",
            f"Run over stepping: {name}",
            "today",
            f"MiB: {name}",
            "today",
        ]
    ]
    for label, sides in race_apart(jobs, [options.baseline, TODAY], options.rounds(1)).items():
        table.append(
            [
                label,
                *(_nanoseconds(jobs[label], side["seconds"]) for side in sides),
                _gain(*sides),
                *(spread(side["seconds"] / side["stepping"]) for side in sides),
                *(figure(side["peak"].max()) for side in sides),
            ]
        )
    return table


# label: (keys of the scheme, steps, so that each takes about as long)
_SCHEMES = {
    "the default": ({"integrator": None}, 4000),
    "`euler`": ({}, 4000),
    "`heun`": ({"integrator": "heun"}, 4000),
    "`heun` with `bridge`": ({"integrator": "heun", "positivity": "bridge"}, 4000),
    "`rk2`": ({"integrator": "rk2"}, 1000),
    "the paper's: `rk2`, `hybrid`, `linear`": (
        {"integrator": "rk2", "flux": "hybrid", "noise": "linear"},
        500,
    ),
    "`milstein`": ({"integrator": "milstein"}, 500),
    "`euler`, θ = ½": ({"theta": 0.5}, 200),
    "`hopping`": ({"integrator": None, "noise": "hopping"}, 200),
}


@one_core()
def schemes(options: Options) -> Table:
    jobs = {
        label: cases.euler_gas([100], options.sized(steps, 100), options.sized(512, 16), THICK).but(
            {f"scheme.{key}": value for key, value in keys.items()} | {"time.sample_every": 0.1 * steps}
        )
        for label, (keys, steps) in _SCHEMES.items()
    }
    table: Table = [["Scheme", f"ns: {options.baseline.name}", "today", "Gain"]]
    for label, sides in race(jobs, [options.baseline, TODAY], options.rounds(3)).items():
        table.append([label, *(_nanoseconds(jobs[label], side["seconds"]) for side in sides), _gain(*sides)])
    return table
