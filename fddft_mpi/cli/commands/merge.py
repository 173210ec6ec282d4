import sys
from argparse import ArgumentParser, Namespace

from fddft_mpi.cli.options import add_overwrite

PURPOSE = "join runs of one case over disjoint trajectories"


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the merged file")
    add_overwrite(parser)


def execute(options: Namespace) -> None:
    from fddft_mpi.storage.summary import describe, summarise
    from fddft_mpi.workflows.merging import merge

    results = merge(options.files, options.output, overwrite=options.overwrite)
    for warning in results.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(describe(summarise(results)))
