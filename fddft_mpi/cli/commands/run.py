from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fddft_mpi.cli.options import add_case, add_output, add_running, request_of

if TYPE_CHECKING:
    from fddft_mpi.parallel.team import Team
    from fddft_mpi.workflows.stopping import Signals

PURPOSE = "run a case, or carry on with it (the default)"


def add_options(parser: ArgumentParser) -> None:
    add_case(parser)
    add_output(parser, "fddft.h5")
    add_running(parser)


def execute_together(options: Namespace, team: "Team", signals: "Signals", source: str = "fields") -> None:
    from fddft_mpi.workflows.run.running import run_on

    run_on(team, request_of(options), signals, source)
