"""Ready-made cases. The first line of each file says what it is."""

from pathlib import Path

from fddft_mpi.errors import InputError, suggestion

_FOLDER = Path(__file__).parent


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def preset_text(name: str) -> str:
    if name not in preset_names():
        raise InputError(f"There is no preset {name}. {suggestion(name, preset_names())}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
