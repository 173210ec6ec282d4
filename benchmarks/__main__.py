import argparse
import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from benchmarks import memory, one_core, ranks  # noqa: E402

BENCHMARKS = {
    "baselines": one_core.against_baselines,
    "integrators": one_core.integrators,
    "dimensions": one_core.dimensions,
    "memory": memory.with_trajectories,
    "memory-3d": memory.in_three_dimensions,
    "ranks": ranks.against_independent_processes,
    "checkpoints": ranks.checkpoints,
    "projection": ranks.projection,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument(
    "names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; by default all"
)
names = parser.parse_args().names or BENCHMARKS
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
for name in names:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    BENCHMARKS[name]()
