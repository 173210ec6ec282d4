"""The commands and their options."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from fddft_mpi.errors import InputError
from fddft_mpi.version import __version__

_EPILOG = """With no command, runs a case: mpirun -n 4 fddft double-well -o well.h5
Running a command again is always safe: a finished run is left alone, and an unfinished one carries on.
Exit status: 0 done; 1 failed; 2 bad input; 75 stopped early and saved, run it again."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case",
        nargs="?",
        default="ideal-gas",
        metavar="CASE",
        help="a TOML file, a preset or a results file (ideal-gas)",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key, as in --set grid.cells=[64,64]",
    )


def _add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace the file, whatever it holds")


def parse_arguments(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="fddft",
        description="Fluctuating dynamical density functional theory by finite volumes, across MPI ranks.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fddft_mpi {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, prog=f"fddft {name}", allow_abbrev=False
        )

    run = command("run", "run a case, or carry on with it (the default)")
    _add_case(run)
    run.add_argument("-o", "--output", default="fddft.h5", metavar="FILE", help="the results file (fddft.h5)")
    _add_overwrite(run)
    run.add_argument("--walltime", metavar="H:MM:SS", help="save and stop by then (the end of the SLURM job)")
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    parser.epilog = f"{run.format_usage()}\n{_EPILOG}"

    command("presets", "list the presets, or print one as TOML").add_argument(
        "name", nargs="?", metavar="NAME"
    )
    _add_case(command("check", "show what a case will need; writes nothing"))

    info = command("info", "show the state and the headline figures of a results file")
    info.add_argument("file", metavar="FILE")
    info.add_argument("--json", action="store_true", help="print JSON")

    merge = command("merge", "join runs of one case over disjoint trajectories")
    merge.add_argument("files", nargs="+", metavar="FILE")
    merge.add_argument("-o", "--output", required=True, metavar="FILE", help="the merged file")
    _add_overwrite(merge)

    named = bool(arguments) and arguments[0] in (*commands.choices, "-h", "--help", "--version")
    return parser.parse_args(arguments if named else ["run", *arguments])
