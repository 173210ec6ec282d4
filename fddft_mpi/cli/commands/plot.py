from argparse import ArgumentParser, Namespace
from pathlib import Path

PURPOSE = "draw the figures of results files, with theory where it is known, and a report.html"


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", default=["fddft.h5"], metavar="FILE", help="several are compared (fddft.h5)"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="the folder (NAME-plots for NAME.h5; compared-plots for several)",
    )


def execute(options: Namespace) -> None:
    from fddft_mpi.plots.folder import REPORT
    from fddft_mpi.plots.report import write_report

    paths = [Path(file) for file in options.files]
    default = f"{paths[0].stem if len(paths) == 1 else 'compared'}-plots"
    folder = Path(options.output).expanduser() if options.output else Path(default)
    figures = write_report(paths, folder)
    noun = "figure" if len(figures) == 1 else "figures"
    print(f"{len(figures)} {noun} in {folder}. Open {folder / REPORT}")
