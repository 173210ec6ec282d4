"""Reads the command line."""

import argparse
import importlib
import pkgutil
from collections.abc import Sequence
from typing import NoReturn

from fddft_mpi.cli import commands
from fddft_mpi.errors import InputError
from fddft_mpi.version import __version__

_EPILOG = """With no command, runs a case: mpirun -n 4 fddft double-well -o well.h5
Running a command again is always safe: a finished run is left alone, and an unfinished one carries on.
Exit status: 0 done; 1 failed; 2 bad input; 75 stopped early and saved, run it again."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parse_arguments(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="fddft",
        description="Fluctuating dynamical density functional theory by finite volumes, across MPI ranks.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fddft_mpi {__version__}")
    choices = parser.add_subparsers(metavar="COMMAND")

    names = (module.name for module in pkgutil.iter_modules(commands.__path__))
    for name in sorted(names, key=lambda name: name != "run"):
        module, name = importlib.import_module(f"{commands.__name__}.{name}"), name.replace("_", "-")
        command = choices.add_parser(
            name, help=module.PURPOSE, description=module.PURPOSE, prog=f"fddft {name}", allow_abbrev=False
        )
        module.add_options(command)
        command.set_defaults(command=module)
    parser.epilog = f"{choices.choices['run'].format_usage()}\n{_EPILOG}"

    named = bool(arguments) and arguments[0] in (*choices.choices, "-h", "--help", "--version")
    name, *rest = arguments if named else ["run", *arguments]
    options, left_over = parser.parse_known_args([name, *rest])
    # Names may follow an option, as in `export FILE -o OUT VARIABLE`. If they are wrong, this says so.
    return choices.choices[name].parse_intermixed_args(rest) if left_over else options
