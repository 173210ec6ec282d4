"""Runs a parser under atheris, for `make fuzz`. Each fuzz_*.py here calls `fuzz` with its target and seeds."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

from fddft_mpi.errors import InputError

# A hang is an input that takes 20 s, and runaway memory is 1 GB. Flags on the command line override these.
_FLAGS = (
    "-max_total_time=600 -timeout=20 -rss_limit_mb=1024 -max_len=4096 -len_control=10 -print_final_stats=1"
)


def fuzz(name: str, target: Callable[[bytes], object], seeds: Iterable[bytes], *packages: str) -> None:
    """`target` may refuse its input. Any other error, or a warning, is a finding, and is saved in build/fuzz.

    The coverage of the modules already imported whose names start with one of `packages` guides the search.
    """
    import atheris

    for module_name, module in list(sys.modules.items()):
        if module_name.startswith(packages):
            for item in vars(module).values():
                if getattr(item, "__module__", None) == module_name:
                    for function in vars(item).values() if isinstance(item, type) else [item]:
                        if getattr(getattr(function, "__code__", None), "co_filename", "") == module.__file__:
                            atheris.instrument_func(function)

    corpus = Path(__file__).parents[2] / "build" / "fuzz" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds):
        (corpus / f"seed-{index}").write_bytes(seed)

    def attempt(data: bytes) -> None:
        with contextlib.suppress(InputError):
            target(data)

    warnings.simplefilter("error")
    atheris.Setup(
        [sys.argv[0], str(corpus), f"-artifact_prefix={corpus}-", *_FLAGS.split(), *sys.argv[1:]], attempt
    )
    atheris.Fuzz()
