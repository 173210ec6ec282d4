from argparse import ArgumentParser, Namespace

PURPOSE = "list the presets, or print one as TOML"


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME")


def execute(options: Namespace) -> None:
    from fddft_mpi.case.presets import preset_names, preset_text

    if options.name:
        print(preset_text(options.name), end="")
        return
    for name in preset_names():
        print(f"{name:<17}{preset_text(name).splitlines()[0].removeprefix('# ')}")
