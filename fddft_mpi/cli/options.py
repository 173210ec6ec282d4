"""Options that several commands share."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fddft_mpi.case.case import Case
    from fddft_mpi.case.schema import Settings
    from fddft_mpi.workflows.driver import Request


def add_changes(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key, as in --set grid.cells=[64,64]",
    )


def add_case(parser: ArgumentParser, default: str = "ideal-gas") -> None:
    purpose = f"a TOML file, a preset or a results file ({default})"
    parser.add_argument("case", nargs="?", default=default, metavar="CASE", help=purpose)
    add_changes(parser)


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace the file, whatever it holds")


def add_output(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "-o", "--output", default=default, metavar="FILE", help=f"the results file ({default})"
    )
    add_overwrite(parser)


def add_running(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--walltime", metavar="H:MM:SS", help="save and stop by then (the end of the SLURM job)"
    )
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def case_of(options: Namespace, remembered: "Settings | None" = None) -> "Case":
    from fddft_mpi.case.loading import parse_assignment, read_case

    return read_case(options.case, dict(map(parse_assignment, options.set)), remembered)


def request_of(options: Namespace) -> "Request":
    """For a command with a case, an output and the options of `add_running`."""
    from fddft_mpi.workflows.driver import Request

    return Request(
        read_case=lambda remembered: case_of(options, remembered),
        path=options.output,
        overwrite=options.overwrite,
        walltime=options.walltime,
        quiet=options.quiet,
        began=options.began,
    )
