"""Runs a parser under atheris, for `make fuzz`. Each fuzz_*.py here calls `fuzz` with its target and seeds."""

import contextlib
import gc
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from types import FunctionType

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

    files = {module.__file__ for key, module in sys.modules.items() if key.startswith(packages)}
    for item in gc.get_objects():  # finds properties and decorated functions too
        if isinstance(item, FunctionType) and item.__code__.co_filename in files:
            atheris.instrument_func(item)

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
