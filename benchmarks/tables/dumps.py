"""How the time and the memory to import LAMMPS dumps grow with their size."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.markdown import Table, figure
from benchmarks.timing import Options, one_core
from benchmarks.versions import TODAY

_CASE = (
    "grid = { cells = [16, 16, 16], length = 16.0 }\ninitial.density = 1.0\ntime.step = 1.0\ntime.end = 1.0\n"
)
_HEAD = "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n{}\nITEM: BOX BOUNDS pp pp pp\n" + "0 16\n" * 3
# The peak is from /proc, since that of getrusage starts at the parent's.
_IMPORT = """
import re, sys, time
import fddft_mpi as fd
from fddft_mpi.cli.main import main
assert main(["import-lammps", "--case=case.toml", "--overwrite", "--quiet", *sys.argv[1:]]) == 0
print(time.process_time(), int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024)
print(fd.open_results("lammps.h5")["particles_mean"][-1])
"""


def _write(path: Path, frames: int, ids: range) -> None:
    places = np.random.default_rng(ids.start).uniform(0, 16, (len(ids), 3)).tolist()
    rows = "".join(f"{n} 1 {x:g} {y:g} {z:g}\n" for n, (x, y, z) in zip(ids, places, strict=True))
    with path.open("w") as file:
        for step in range(frames):
            file.writelines([_HEAD.format(step, len(ids)), "ITEM: ATOMS id type x y z\n", rows])


def _row(frames: int, atoms: int, ranks: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(_CASE)
        paths, each = [Path(folder, f"{rank}.dump") for rank in range(ranks)], atoms // ranks
        for rank, path in enumerate(paths):
            _write(path, frames, range(1 + rank * each, 1 + (rank + 1) * each))
        options = [f"--set=time.end={frames - 1}", "--set=time.sample_every=1", *["--join"] * (ranks > 1)]
        command = [sys.executable, "-c", _IMPORT, *paths, *options]
        said = subprocess.check_output(command, cwd=folder, env=TODAY.environment(), text=True)
        size = sum(path.stat().st_size for path in paths) / 1e9
    seconds, memory, counted = map(float, said.split())
    if counted != atoms:
        raise SystemExit(f"The import counted {counted:g} atoms of {atoms}.")
    return [str(ranks), str(frames), f"{atoms:,}", *map(figure, (size, seconds, seconds / size, memory))]


@one_core()
def dumps(options: Options) -> Table:
    atoms = options.sized(250_000, 400)
    _row(2, 400, 1)  # compiles
    sizes = [(15, atoms, 1), (30, atoms, 1), (120, atoms, 1), (30, 4 * atoms, 1), (120, atoms, 16)]
    head = ["Files", "Frames", "Atoms", "GB", "CPU seconds", "CPU seconds a GB", "Peak memory, MiB"]
    return [head, *(_row(*size) for size in sizes)]
