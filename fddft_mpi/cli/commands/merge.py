import sys
from argparse import ArgumentParser, Namespace

from fddft_mpi.cli.options import add_overwrite

PURPOSE = "join runs of one case over disjoint trajectories or repeats"


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the merged file")
    add_overwrite(parser)


def execute(options: Namespace) -> None:
    from fddft_mpi.workflows.merging import merge
    from fddft_mpi.workflows.rare.summary import require_estimate
    from fddft_mpi.workflows.summary import describe, summarise

    results = merge(options.files, options.output, overwrite=options.overwrite)
    for warning in results.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    require_estimate(results)
    print(describe(summarise(results)))
