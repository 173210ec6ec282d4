"""The output folder. Only files that `plot` has signed are ever replaced or removed."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from fddft_mpi.errors import InputError

REPORT = "report.html"
SIGNATURE = "made by fddft plot"  # near the start of every file


def folder_for(files: Sequence[Path], chosen: str | os.PathLike[str] | None) -> Path:
    default = f"{files[0].stem if len(files) == 1 else 'compared'}-plots"
    return Path(os.path.expanduser(chosen or default))  # noqa: PTH111 (Path.expanduser raises for ~name)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return SIGNATURE.encode() in file.read(2048)


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write in the folder {folder}: {error.strerror}. Choose another with -o."
        ) from None


def require_free(folder: Path, names: Iterable[str]) -> None:
    with _writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"The output {folder} is a file. Name a folder with -o.")
        for path in (folder / name for name in names):
            if os.path.lexists(path) and not _is_ours(path):
                raise InputError(
                    f"{path} was not made by fddft plot, and was left as it is. "
                    "Move it, or choose another folder with -o."
                )


def _earlier_figures(folder: Path) -> set[str]:
    report = folder / REPORT
    text = report.read_text("utf-8", "replace") if report.exists() else ""
    return set(re.findall(r'<figure id="([\w-]+\.(?:png|gif))">', text))


def fill(folder: Path, files: Mapping[str, bytes]) -> None:
    """Figures that only the earlier report had are removed, lest they be taken for this one's."""
    require_free(folder, files)
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name in _earlier_figures(folder) - files.keys():
            if _is_ours(folder / name):
                (folder / name).unlink(missing_ok=True)
        for name, content in files.items():
            draft = folder / f".{name}.{os.getpid()}.writing"
            try:
                draft.write_bytes(content)
                draft.replace(folder / name)
            finally:
                draft.unlink(missing_ok=True)
