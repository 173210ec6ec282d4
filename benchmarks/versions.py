"""The working tree, and earlier commits unpacked from this repository's own history."""

import compileall
import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

RELEASE = "7c631d3"
REPOSITORY = Path(__file__).parents[1]


@dataclass(frozen=True)
class Version:
    name: str
    folder: Path  # which holds the package

    def environment(self) -> dict[str, str]:
        return os.environ | {"PYTHONPATH": str(self.folder)}

    def compile_bytecode(self) -> None:
        """As pip would, so that no side parses its sources at every start."""
        compileall.compile_dir(self.folder / "fddft_mpi", quiet=1)


TODAY = Version("today", REPOSITORY)


def _git(repository: Path, *arguments: str) -> bytes:
    return subprocess.run(["git", "-C", repository, *arguments], capture_output=True, check=True).stdout


def describe_today() -> str:
    try:
        return _git(REPOSITORY, "describe", "--always", "--dirty").decode().strip()
    except (OSError, subprocess.CalledProcessError):
        return "an unknown commit"


def install(commit: str, repository: Path = REPOSITORY) -> Version:
    """Unpacks the package once. Its folder stays, and with it the kernels that were compiled for it."""
    try:
        full = _git(repository, "rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
        archive = _git(repository, "archive", full, "fddft_mpi")
    except (OSError, subprocess.CalledProcessError):
        raise SystemExit(
            f"The baseline {commit} is not in the history of {repository}, or git is missing. Use a full clone "
            "(git fetch --unshallow mends a shallow one), or name another commit with --baseline."
        ) from None
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fddft_mpi-baselines")
    version = Version(full[:7], cache / full)
    if not version.folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        unpacking = Path(tempfile.mkdtemp(dir=cache))
        subprocess.run(["tar", "-x", "-C", unpacking], input=archive, check=True)
        unpacking.rename(version.folder)
    version.compile_bytecode()
    return version
