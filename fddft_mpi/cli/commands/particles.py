from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fddft_mpi.cli.commands import run
from fddft_mpi.cli.options import add_case, add_output, add_running

if TYPE_CHECKING:
    from fddft_mpi.parallel.team import Team
    from fddft_mpi.workflows.stopping import Signals

PURPOSE = "run a case by Brownian particles, with the same statistics"


def add_options(parser: ArgumentParser) -> None:
    add_case(parser)
    add_output(parser, "particles.h5")
    add_running(parser)


def execute_together(options: Namespace, team: "Team", signals: "Signals") -> None:
    run.execute_together(options, team, signals, "particles")
