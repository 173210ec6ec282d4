"""Prints the tables of docs/explanation/performance.md as Markdown. All else goes to the standard error."""

import argparse
import os
import pkgutil
import platform
import re
import sys
import time
from importlib import metadata
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from benchmarks import markdown, versions  # noqa: E402
from benchmarks.tables import MAIN, TABLES  # noqa: E402
from benchmarks.timing import Options  # noqa: E402


def _machine() -> str:
    cpu = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpu)
    vectors = "AVX-512" if " avx512f" in cpu else "AVX2" if " avx2" in cpu else "no AVX2"
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("numba", "NumPy", "h5py"))
    return (
        f"Measured at {versions.describe_today()} on {os.cpu_count()} cores of {model[1] if model else 'a CPU'} "
        f"({vectors}), with Python {platform.python_version()}, {libraries}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    more = ", ".join(name for name in TABLES if name not in MAIN)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"by default {', '.join(MAIN)}; also {more}; or all"
    )
    parser.add_argument(
        "--baseline",
        default=versions.RELEASE,
        metavar="COMMIT",
        help="to compare with (default: %(default)s)",
    )
    parser.add_argument("--rounds", type=int, metavar="N", help="in place of each table's own number")
    parser.add_argument("--quick", action="store_true", help="shrink the cases, only to see that they run")
    given = parser.parse_intermixed_args()
    names = TABLES if given.names == ["all"] else given.names or MAIN
    if unknown := [name for name in names if name not in TABLES]:
        parser.error(f"no table {', '.join(unknown)}; choose from {', '.join(TABLES)}")
    if given.rounds is not None and given.rounds < 1:
        parser.error("--rounds must be at least 1")
    options = Options(given.baseline, given.rounds, given.quick)
    print("These sizes are too small for the figures to mean anything." if given.quick else _machine())
    for name in names:
        began, (heading, function) = time.perf_counter(), TABLES[name]
        table = pkgutil.resolve_name(f"benchmarks.tables.{function}")(options)
        print(f"\n## {heading}\n\n{markdown.render(table)}", flush=True)
        print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)


main()
