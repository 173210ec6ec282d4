"""`initial.states`: reads what planning must know of the final states in a results file.

The states themselves stay in the file, from which rank 0 deals them out.
"""

import functools
import hashlib
import math
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from fddft_mpi.case.final_rows import by_trajectory
from fddft_mpi.case.schema import Settings
from fddft_mpi.case.start_and_end import States
from fddft_mpi.errors import InputError
from fddft_mpi.readers.packing import pack
from fddft_mpi.readers.text import is_file
from fddft_mpi.version import FORMAT_VERSION

KEY = "initial.states"
_BLOCK_NUMBERS = 2**20


def stand_ins(data: Mapping[str, Any]) -> dict[str, Any]:
    """The states take the place of the density, and of its sampling."""
    has_states = isinstance(data.get("initial"), Mapping) and "states" in data["initial"]
    return {"initial.density": 0.0, "initial.sample": None} if has_states else {}


def _grid_in_words(grid: Mapping[str, Any], axes: int) -> str:
    lists = {key: np.broadcast_to(grid[key], axes).tolist() for key in ("cells", "length", "origin")}
    shown = {key: values if axes > 1 else values[0] for key, values in lists.items()}
    return ", ".join(
        f"{key} = {value}" for key, value in (shown | {"cross_section": grid["cross_section"]}).items()
    )


def _typical(mean: np.ndarray, roughest: np.ndarray, cell_volume: float) -> np.ndarray:
    """The mean, unless it hides a structure that each trajectory has at its own place, as of droplets."""
    scatter, shot_noise = np.mean((roughest - mean) ** 2), abs(mean.mean()) / cell_volume
    if scatter <= (4 + 40 / mean.size) * shot_noise:
        return mean
    return mean + min(math.sqrt(1 - shot_noise / scatter), 0.99) * (roughest - mean)


def _blocks(dataset: Any) -> Iterator[np.ndarray]:
    size = max(1, _BLOCK_NUMBERS // math.prod(dataset.shape[1:]))
    return (dataset[first : first + size] for first in range(0, len(dataset), size))


def _index_ranges(realization: Any) -> tuple[tuple[int, int], ...]:
    found: list[tuple[int, int]] = []
    for block in _blocks(realization):
        for run in np.split(block, np.flatnonzero(np.diff(block) != 1) + 1):
            start = found.pop()[0] if found and found[-1][1] == run[0] else int(run[0])
            found.append((start, int(run[-1]) + 1))
    return tuple(found)


def _describe(file: Any, path: Path) -> States:
    case, densities = tomllib.loads(file.attrs["case"]), by_trajectory(file["final_density"])
    shape, grid, indices = densities.shape[1:], case["grid"], _index_ranges(file["realization"])
    species = tuple(case.get("species", ()))
    space = shape[bool(species) :]
    volume = float(np.prod(np.divide(grid["length"], space))) * grid["cross_section"]
    # With what chose that run's noise, so that a chain of runs never repeats it, even where states stay as they are.
    before = case["ensemble"]["seed"], case["initial"].get("states", {}).get("checksum")
    digest = hashlib.sha256(repr((before, indices)).encode())
    total, roughest = np.zeros((2, math.prod(shape)))
    lowest, highest, fullest = math.inf, -math.inf, 0.0
    for block in _blocks(densities):
        rows = np.ascontiguousarray(block, "<f8").reshape(len(block), -1)
        if not (np.abs(rows) < 1e75).all():
            raise InputError(f"{KEY}: final_density in {path} is not finite. Run its case again.")
        digest.update(rows.data)
        total += rows.sum(axis=0)
        roughest = max(roughest, rows[(rows**2).sum(axis=1).argmax()], key=lambda row: (row**2).sum())
        lowest, highest = min(lowest, rows.min()), max(highest, rows.max())
        fullest = max(fullest, rows.sum(axis=1).max())
    return States(
        file=str(path),
        checksum=digest.hexdigest()[:16],
        grid=_grid_in_words(grid, len(space)),
        species=species,
        indices=indices,
        lowest=float(lowest),
        highest=float(highest),
        most_particles=float(fullest * volume),
        typical=pack(_typical(total / len(densities), roughest, volume).reshape(shape)),
    )


@functools.lru_cache(maxsize=4)
def _read(path: Path, _version: tuple[int, ...]) -> States:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(f"{KEY}: {path} needs a newer fddft_mpi. Upgrade it.")
            if file.attrs["status"] != "complete":
                raise InputError(f"{KEY}: {path} is unfinished. Run its command again to finish it.")
            if "final_density" not in file:
                raise InputError(
                    f"{KEY}: {path} holds no final states. Make them with `fddft run` or `fddft particles`, "
                    "and output.keep_final = true."
                )
            return _describe(file, path)
    except (OSError, KeyError, RuntimeError, tomllib.TOMLDecodeError):
        raise InputError(
            f"{KEY}: {path} is not a results file of fddft_mpi, or is damaged or unreadable. For a single field "
            'from another file, use initial.density = { file = "..." }.'
        ) from None


def read_states(path: Path) -> States:
    if not (is_file(path) and path.is_file()):
        raise InputError(f"{KEY}: there is no file {path}. File names are relative to the case file.")
    status = path.stat()
    return _read(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def located(given: str | States, folder: Path, remembered: States | None) -> States:
    """With its full path. `remembered` stands in for a file that is gone, if that had the same name."""
    states = States(file=given) if isinstance(given, str) else given
    path = (folder / os.path.expanduser(states.file)).absolute()  # noqa: PTH111
    if not is_file(path):
        if states.checksum and is_file(folder / path.name):  # it has moved, with the results that name it
            path = folder / path.name
        elif not states.checksum and remembered and Path(remembered.file).name == path.name:
            states = remembered
    return msgspec.structs.replace(states, file=str(path))


def require_suitable(states: States, settings: Settings, axes: int) -> None:
    keys = ("cells", "length", "origin", "cross_section")
    ours, ensemble = (
        _grid_in_words({key: getattr(settings.grid, key) for key in keys}, axes),
        settings.ensemble,
    )
    if ours != states.grid:
        raise InputError(
            f"{KEY}: {states.file} has the grid {states.grid}, and this case has {ours}. Use the same."
        )
    if states.species != tuple(settings.species):
        theirs, wanted = (", ".join(names) or "none" for names in (states.species, settings.species))
        raise InputError(
            f"{KEY}: {states.file} has the species {theirs}, and this case has {wanted}. Use the same, in that order."
        )
    first, stop = ensemble.first, ensemble.first + ensemble.trajectories
    if not any(low <= first and stop <= high for low, high in states.indices):
        held = ", ".join(f"{low} to {high - 1}" for low, high in states.indices[:4])
        raise InputError(
            f"{KEY}: {states.file} holds trajectories {held}{', ...' * (len(states.indices) > 4)}, and this case "
            f"needs {first} to {stop - 1}. Change ensemble.trajectories or ensemble.first, or extend that run."
        )
    if states.lowest < 0 and settings.scheme.positivity != "signed":
        raise InputError(
            f"{KEY}: {states.file} holds the negative density {states.lowest:.3g}. Make the states with another "
            "scheme.positivity."
        )
