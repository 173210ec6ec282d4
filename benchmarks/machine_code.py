"""Reads the machine code in the kernels' cache, and races without AVX-512."""

import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import llvmlite.binding
import numpy as np

import fddft_mpi as fd
from benchmarks import cases, races
from benchmarks.baselines import numba_loop
from benchmarks.timing import one_core, warm_up
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.simd.compiling import cache_folder

_AVX512 = re.compile(r"%zmm|%k[0-7]|%[xy]mm(1[6-9]|[23]\d)")
_ARITHMETIC = re.compile(r"v?(add|sub|mul|div|sqrt|min|max|fn?m(add|sub)\d+)s[sd]\b")
_COLUMNS = ("all", "512-bit", "256-bit", "scalar float")


def _instructions(entry: Path) -> list[str]:
    """Of one file in numba's cache: the very code that runs."""
    _name, _kind, (code, _bitcode) = pickle.loads(entry.read_bytes())[0]
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(code)
        listing = subprocess.check_output(["objdump", "-d", "--no-show-raw-insn", file.name], text=True)
    return re.findall(r"^ *[0-9a-f]+:\t(.+)", listing, re.MULTILINE)


def tally(instructions: list[str]) -> Counter[str]:
    counts = Counter(all=len(instructions))
    for line in instructions:
        if "%zmm" in line or "%ymm" in line:
            counts["512-bit" if "%zmm" in line else "256-bit"] += 1
        elif _ARITHMETIC.match(line):
            counts["scalar float"] += 1
    return counts


def _can_read_code() -> bool:
    readable = bool(shutil.which("objdump")) and llvmlite.binding.get_process_triple().startswith("x86_64")
    if not readable:
        print("  skipped: it needs objdump and an x86-64 CPU")
    return readable


def _kernels_of(case: fd.Case) -> set[str]:
    warm_up(case)
    solver = make_plan(case.settings).propagator()
    passes = [*vars(solver.batch).values(), *vars(solver.single).values()]
    return {
        f"{function.__module__.rpartition('.')[2]}.{re.sub('[<>]', '', function.__qualname__)}"
        for function in passes
        if hasattr(function, "__code__")
    }


def vector_instructions() -> None:
    """instructions in the kernels that the speed benchmarks run, as they stand in the code"""
    if not _can_read_code():
        return
    timed = [cases.ideal_gas(cells, 100, 4) for cells in ([40], [256, 256])]
    timed += [cases.lennard_jones([64], 100, 4), fd.load_case("double-well")]
    print(f"  {'':<36}{''.join(f'{column:>14}' for column in _COLUMNS)}")
    for name in sorted({"stepping.advance"}.union(*map(_kernels_of, timed))):
        entry = min(cache_folder().rglob(f"{name}-*.nbc"), default=None)
        counts = tally(_instructions(entry)) if entry else dict.fromkeys(_COLUMNS, "not cached")
        print(f"  {name:<36}{''.join(f'{counts[column]:>14}' for column in _COLUMNS)}")


def without_avx512() -> None:
    """ideal gas on 40 cells, with both contenders compiled for AVX2"""
    if not _can_read_code():
        return
    if not llvmlite.binding.get_host_cpu_features().get("avx2"):
        print("  skipped: this CPU lacks AVX2")
        return
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    environment = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,-avx512f",
        "NPY_DISABLE_CPU_FEATURES": " ".join(name for name in found if "512" in name or name == "X86_V4"),
        "OPENBLAS_CORETYPE": "Haswell",
    }
    if subprocess.run([sys.executable, "-m", __name__], env=os.environ | environment).returncode:
        raise SystemExit("the race on AVX2 failed")


@one_core()
def _race_on_avx2() -> None:
    costs = races.forty_cells({"numba loop": 1024}, 3)
    code = {
        "our kernels": [line for entry in cache_folder().rglob("*.nbc") for line in _instructions(entry)],
        "the numba loop": "\n".join(numba_loop.gas_1d.inspect_asm().values()).splitlines(),
    }
    for name, lines in code.items():
        wide, narrow = sum(bool(_AVX512.search(line)) for line in lines), tally(lines)["256-bit"]
        print(f"  {name}: {wide} instructions on AVX-512 registers, {narrow:,} on 256 bits")
        if wide or not narrow:
            raise SystemExit(f"{name} did not compile for AVX2")
    races.judge_gain(costs, "numba loop", 2.5)


if __name__ == "__main__":
    _race_on_avx2()
