import argparse
import os
import time

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from benchmarks import accuracy, costs, hopping, machine_code, memory, one_core, races, ranks, startup, timing  # noqa: E402

SPEED = {
    "baselines": races.ideal_gas,
    "grids": races.large_grids,
    "lennard-jones": races.lennard_jones,
    "bridge": costs.bridge,
    "sampling": costs.sampling,
    "linearity": costs.linearity,
    "startup": startup.command_to_file,
    "avx2": machine_code.without_avx512,
    "vectors": machine_code.vector_instructions,
    "accuracy": accuracy.time_to_one_percent,
}
BENCHMARKS = SPEED | {
    "integrators": one_core.integrators,
    "hopping": hopping.beside_the_default,
    "dimensions": one_core.dimensions,
    "memory": memory.with_trajectories,
    "memory-3d": memory.in_three_dimensions,
    "ranks": ranks.against_independent_processes,
    "checkpoints": ranks.checkpoints,
    "projection": ranks.projection,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument(
    "names",
    nargs="*",
    metavar="NAME",
    help=f"any of {', '.join(BENCHMARKS)}; or speed, for those up to accuracy; by default all",
)
parser.add_argument(
    "--quick", action="store_true", help="shrink the speed benchmarks, only to see that they work"
)
options = parser.parse_args()
names = [name for given in options.names or BENCHMARKS for name in (SPEED if given == "speed" else [given])]
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
if options.quick:
    os.environ[timing.QUICK] = "1"
    print("These sizes are too small for the figures to mean anything.")
for name in names:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    began = time.perf_counter()
    BENCHMARKS[name]()
    print(f"  ({time.perf_counter() - began:.0f} s)", flush=True)
