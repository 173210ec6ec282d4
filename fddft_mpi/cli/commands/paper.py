from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from fddft_mpi.cli.options import add_running

if TYPE_CHECKING:
    from fddft_mpi.parallel.team import Team
    from fddft_mpi.workflows.stopping import Signals

PURPOSE = "run the paper's studies, and give figures and verdicts"


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="a letter from a to g, or a name (all)")
    parser.add_argument("-o", "--output", default="paper", metavar="DIR", help="the folder (paper)")
    parser.add_argument("--quick", action="store_true", help="fewer and smaller runs")
    add_running(parser)


def execute_together(options: Namespace, team: "Team", signals: "Signals") -> None:
    from fddft_mpi.paper.reproducing import Reproduction

    folder = Path(options.output).expanduser()
    reproduction = Reproduction(
        team, signals, folder, options.quick, options.walltime, options.quiet, options.began
    )
    reproduction.reproduce(options.studies)
