import contextlib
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
    from fddft_mpi.plots.folder import REPORT, folder_for
    from fddft_mpi.plots.report import write_report
    from fddft_mpi.storage.results import open_saved

    paths = [Path(file) for file in options.files]
    folder = folder_for(paths, options.output)
    with contextlib.ExitStack() as stack:
        figures = write_report([stack.enter_context(open_saved(path)) for path in paths], folder)
    noun = "figure" if len(figures) == 1 else "figures"
    print(f"{len(figures)} {noun} in {folder}. Open {folder / REPORT}")
