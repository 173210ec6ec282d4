from argparse import ArgumentParser, Namespace

from fddft_mpi.cli.options import add_case, case_of

PURPOSE = "show what a case will need; writes nothing"


def add_options(parser: ArgumentParser) -> None:
    add_case(parser)


def execute(options: Namespace) -> None:
    from fddft_mpi.workflows.run.estimate import check

    print(check(case_of(options)))
