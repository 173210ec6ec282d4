import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fddft_mpi.cli.options import add_overwrite

PURPOSE = "write variables of a results file as .vtkhdf, for ParaView, or as .csv"


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument(
        "variables",
        nargs="*",
        default=[],
        metavar="VARIABLE",
        help="by default, those on the grid (.vtkhdf), or those with the axes of density_mean (.csv)",
    )
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="ends in .vtkhdf or .csv")
    add_overwrite(parser)


def execute(options: Namespace) -> None:
    from fddft_mpi.storage.results import open_saved
    from fddft_mpi.workflows.export.exporting import export_results

    with open_saved(Path(options.file)) as results:
        exported = export_results(results, options.output, options.variables, options.overwrite)
    for warning in exported.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(exported.summary)
