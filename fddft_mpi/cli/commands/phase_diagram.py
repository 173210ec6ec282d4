import sys
from argparse import ArgumentParser, Namespace

from fddft_mpi.cli.options import add_case, add_output, case_of

PURPOSE = "work out a fluid's phase diagram, its landscapes and its critical nucleus"


def add_options(parser: ArgumentParser) -> None:
    add_case(parser, "nucleation")
    add_output(parser, "phase-diagram.h5")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def execute(options: Namespace) -> None:
    from fddft_mpi.storage import destination
    from fddft_mpi.storage.results import Results
    from fddft_mpi.workflows.memory import require_grid_fits
    from fddft_mpi.workflows.phases.file import write_phase_diagram
    from fddft_mpi.workflows.summary import describe, summarise

    path = destination.resolve(options.output)
    case = destination.case_for(path, lambda remembered: case_of(options, remembered), options.overwrite)
    require_grid_fits(case.settings)
    if not write_phase_diagram(case, path, options.overwrite) and not options.quiet:
        print(f"{path} already holds this case, finished. There is nothing to do.")
    with Results(path) as results:
        for warning in results.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        if not options.quiet:
            print(describe(summarise(results)))
