from argparse import ArgumentParser, Namespace

from fddft_mpi.cli.options import add_case, add_output, request_of

PURPOSE = "work out a fluid's phase diagram, its landscapes and its critical nucleus"


def add_options(parser: ArgumentParser) -> None:
    add_case(parser, "nucleation")
    add_output(parser, "phase-diagram.h5")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    parser.set_defaults(walltime=None)


def execute(options: Namespace) -> None:
    from fddft_mpi.workflows.phases.running import run_phase_diagram

    run_phase_diagram(request_of(options))
