from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fddft_mpi.cli.options import add_case, add_output, add_running, request_of

if TYPE_CHECKING:
    from fddft_mpi.parallel.team import Team
    from fddft_mpi.workflows.stopping import Signals

PURPOSE = "find the mean time to statistics.first_passage, where waiting for it would take too long"


def add_options(parser: ArgumentParser) -> None:
    add_case(parser, "rare-nucleation")
    add_output(parser, "rare.h5")
    parser.add_argument(
        "--repeats", type=int, default=16, metavar="N", help="independent ensembles; more extend a file (16)"
    )
    parser.add_argument(
        "--walkers", type=int, default=96, metavar="N", help="in each, best a multiple of 16 (96)"
    )
    parser.add_argument(
        "--progress",
        choices=["auto", "nucleus", "observable"],
        default="auto",
        help="what the levels are placed along (auto: the critical nucleus if there is one)",
    )
    parser.add_argument(
        "--part", action="store_true", help="the file is for merge, and needs no mean time of its own"
    )
    add_running(parser)


def execute_together(options: Namespace, team: "Team", signals: "Signals") -> None:
    from fddft_mpi.workflows.rare.running import Splitting, run_rare

    splitting = Splitting(options.repeats, options.walkers, options.progress, options.part)
    run_rare(team, request_of(options), splitting, signals)
