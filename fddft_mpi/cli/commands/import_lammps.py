from argparse import ArgumentParser, Namespace

from fddft_mpi.cli.options import add_changes, add_output, add_running, request_of

PURPOSE = "bin LAMMPS text dumps, one trajectory each, into the same statistics"


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("dumps", nargs="+", metavar="DUMP", help="plain or gzipped")
    parser.add_argument(
        "--case", required=True, help="gives the grid and the times: a TOML file, a preset or a results file"
    )
    add_changes(parser)
    add_output(parser, "lammps.h5")
    parser.add_argument(
        "--type",
        action="append",
        default=[],
        help="count only this atom type or label; repeat it for more. In a mixture, a=1,3 gives types to a species, "
        "and _=4 leaves one out (1, 2, ... are the species in order)",
    )
    parser.add_argument(
        "--step-time", type=float, metavar="TIME", help="the time that a step stands for (time.step)"
    )
    parser.add_argument(
        "--first-step", type=int, metavar="STEP", help="the step that is t = 0 (each dump's first frame)"
    )
    grouping = parser.add_mutually_exclusive_group()
    grouping.add_argument(
        "--join", action="store_true", help="the dumps are parts of one trajectory: by rank, frame or restart"
    )
    grouping.add_argument(
        "--separate", action="store_true", help="each dump is a trajectory, even if they look like parts"
    )
    add_running(parser)


def execute(options: Namespace) -> None:
    from fddft_mpi.workflows.stopping import Signals

    with Signals().listening() as signals:
        from fddft_mpi.workflows.lammps.importing import DumpOptions, import_dumps

        dumps = DumpOptions(
            options.dumps, options.type, options.step_time, options.first_step, options.join, options.separate
        )
        import_dumps(request_of(options), dumps, signals)
