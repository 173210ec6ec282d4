"""A case: everything that decides a run's results."""

import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import tomli_w

from fddft_mpi import notebook
from fddft_mpi.case import field_keys, fields, states
from fddft_mpi.case.conversion import require_known, show
from fddft_mpi.case.mixtures import field_keys as mixture_keys
from fddft_mpi.case.schema import Settings
from fddft_mpi.case.start_and_end import InitialSection
from fddft_mpi.case.validation import axis_count, idle_keys, per_axis, unused_keys, validate
from fddft_mpi.domain.grid import Grid
from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES, FieldData

_DEEPEST = 9  # a species, a key and a three-dimensional list, with room to spare


def _plain(value: Any, keys: tuple[str, ...] = (), depth: int = 0) -> Any:
    """A copy with NumPy's numbers and paths as Python's own."""
    if depth > _DEEPEST:
        raise InputError(f"{'.'.join(keys[:2])} is nested too deeply. Check its brackets and dots.")
    if isinstance(value, Mapping):
        given = {str(key): item for key, item in value.items() if item is not None}
        return {key: _plain(item, (*keys, key), depth + 1) for key, item in given.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, keys, depth + 1) for item in value]
    if hasattr(value, "__array__") and not callable(value):
        array = np.array(value, subok=True)
        return array.tolist() if array.size <= len(AXES) else array
    return str(value) if isinstance(value, Path) else value


def with_changes(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` with values set by dotted keys. None removes a key; a section's table is merged."""
    if not isinstance(changes, Mapping):
        raise InputError('Changes go in a dictionary, as in {"time.end": 100}.')
    changed = _plain(data)
    for key, value in changes.items():
        *tables, name = str(key).split(".")
        if not tables and isinstance(value, Mapping):
            changed = with_changes(changed, {f"{name}.{inner}": item for inner, item in value.items()})
            continue
        if value is None:  # a misspelt key would vanish unnoticed
            require_known(str(key))
        table = changed
        for step in tables:
            if not isinstance(table.get(step), dict):
                table[step] = {}
            table = table[step]
        if name in ("file", "dataset", "column") and not (
            isinstance(value, str | int) and table.get(name) == value
        ):
            for packed in ("values", "checksum"):  # from the file that is being replaced
                table.pop(packed, None)
        table[name] = value
    return _plain(changed)


def cell_centres(settings: Settings) -> list[np.ndarray]:
    grid, axes = settings.grid, axis_count(settings)
    along = zip(*(per_axis(value, axes) for value in (grid.cells, grid.length, grid.origin)), strict=True)
    return [origin + (np.arange(cells) + 0.5) * (length / cells) for cells, length, origin in along]


def grid_of(settings: Settings) -> Grid:
    axes = axis_count(settings)
    shape, lengths = per_axis(settings.grid.cells, axes), per_axis(settings.grid.length, axes)
    spacing = tuple(length / cells for length, cells in zip(lengths, shape, strict=True))
    periodic = tuple(settings.boundary.sides(axis)[0] == "periodic" for axis in AXES[:axes])
    return Grid(
        shape, spacing, cell_centres(settings), periodic, math.prod(spacing) * settings.grid.cross_section
    )


def _same_cells(one: Settings, other: Settings) -> bool:
    ours, theirs = cell_centres(one), cell_centres(other)
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


def change(settings: Settings, section: str, **values: Any) -> Settings:
    return msgspec.structs.replace(
        settings, **{section: msgspec.structs.replace(getattr(settings, section), **values)}
    )


def _used_keys(settings: Settings) -> dict[str, Any]:
    replaced = (
        ("initial.density", "initial.sample")
        if settings.initial.states
        else ("initial.density",) * bool(settings.species)
    )
    unused = dict.fromkeys([*unused_keys(settings), *replaced])
    used = with_changes(msgspec.to_builtins(settings), unused)
    return {section: table for section, table in used.items() if table}


def to_toml(settings: Settings) -> str:
    return tomli_w.dumps(_used_keys(settings))


def identity(settings: Settings) -> dict[str, Any]:
    """What decides the results of each trajectory, by key, in one spelling."""
    axes, sections = axis_count(settings), _used_keys(settings)
    del sections["boundary"]
    of_mixture = {name: sections.pop(name) for name in mixture_keys.SECTIONS if name in sections}
    keys = {
        f"{section}.{name}": value for section, table in sections.items() for name, value in table.items()
    }
    for key in ("ensemble.trajectories", "ensemble.first", "output.checkpoint_every", *idle_keys(settings)):
        del keys[key]
    for key in ("ensemble.target_error", "output.keep_final"):
        keys.pop(key, None)
    if found := settings.initial.loaded_states:
        keys[states.KEY] = f"states with checksum {found.checksum}"
    if settings.time.equilibrate is None:
        del keys["statistics.lags"]
    for key in ("grid.cells", "grid.length", "grid.origin"):
        values = keys[key] if isinstance(keys[key], list) else [keys[key]] * axes
        keys[key] = values if axes > 1 else values[0]
    for axis in AXES[:axes]:
        for end, side in zip(("low", "high"), settings.boundary.sides(axis), strict=True):
            keys[f"boundary.{axis}_{end}"] = _plain(msgspec.to_builtins(side))
    return keys | field_keys.respelt(keys, axes) | mixture_keys.respelt(of_mixture)


def fields_from_files(settings: Settings) -> dict[str, str]:
    """What was read for each key that names a file."""
    echoes = field_keys.echoes(settings) | mixture_keys.echoes(settings)
    if found := settings.initial.loaded_states:
        count = sum(stop - start for start, stop in found.indices)
        echoes[states.KEY] = f"{found.file}: {count} states, {found.lowest:.6g} to {found.highest:.6g}"
    return echoes


def differences(one: Settings, other: Settings) -> list[str]:
    """Lines such as `time.end: 1.0, not 2.0`."""
    ours, theirs = identity(one), identity(other)

    def shown(keys: dict[str, Any], key: str) -> str:
        return show(keys[key]) if key in keys else "unset"

    differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    return [f"{key}: {shown(ours, key)}, not {shown(theirs, key)}" for key in differing]


def _functional_in(data: Mapping[str, Any]) -> Any:
    given = data["fluid"].get("functional") if isinstance(data.get("fluid"), Mapping) else None
    if given is not None and not callable(given):
        raise InputError(
            'fluid.functional must be a Python function. Give it as in case.replace({"fluid.functional": f}).'
        )
    return given


class Case:
    """A validated case. Make one with `load_case`, and variations of it with `replace`.

    Its sections are attributes, as in `case.grid.cells`.
    """

    def __init__(self, data: Mapping[str, Any], folder: Path, remembered: Settings | None = None) -> None:
        self._data, self._folder = _plain(data), folder
        self._begun_in: int | None = None
        data = with_changes(self._data, states.stand_ins(self._data))
        self.functional: Callable[..., Any] | None = _functional_in(data)
        data = with_changes(
            data, {"fluid.functional": {"function": "from Python"}} if self.functional else {}
        )
        from_python, of_species = field_keys.given_from_python(data), mixture_keys.given_from_python(data)
        settings = validate(
            with_changes(data, field_keys.stand_ins(from_python) | mixture_keys.stand_ins(of_species))
        )
        if (given := settings.initial.states) is not None:
            found = states.located(given, folder, remembered.initial.loaded_states if remembered else None)
            settings = change(settings, "initial", states=found)
        if remembered and not _same_cells(remembered, settings):
            remembered = None  # its fields were taken at other places
        settings = field_keys.loaded(settings, from_python, folder, cell_centres(settings), remembered)
        settings = mixture_keys.loaded(settings, of_species, folder, cell_centres(settings), remembered)
        potential = settings.fluid.potential
        self.potential_function: fields.FieldFunction | None = (
            from_python["fluid.potential"]
            if isinstance(potential, FieldData) and potential.function
            else None
        )
        self._settings = settings
        self.grid, self.boundary, self.fluid = settings.grid, settings.boundary, settings.fluid
        self.scheme, self.time = settings.scheme, settings.time
        self.species, self.pair, self.observables = settings.species, settings.pair, settings.observables
        self.electrostatics, self.reactions = settings.electrostatics, settings.reactions
        self.ensemble, self.statistics, self.output = settings.ensemble, settings.statistics, settings.output

    @functools.cached_property
    def settings(self) -> Settings:
        """A file of states is read only now, and so only by the rank that plans the run."""
        settings = self._settings
        if (found := settings.initial.loaded_states) is None:
            return settings
        found = found if found.checksum else states.read_states(Path(found.file))
        states.require_suitable(found, settings, axis_count(settings))
        return change(settings, "initial", states=found)

    @property
    def initial(self) -> InitialSection:
        return self.settings.initial

    def replace(self, changes: Mapping[str, Any]) -> "Case":
        """A new case with the values of dotted keys changed. None restores a key's default."""
        return Case(with_changes(self._data, changes), self._folder, self._settings)

    def to_toml(self) -> str:
        """The case with its defaults written out and its fields packed in."""
        return to_toml(self.settings)

    def __repr__(self) -> str:
        cells, trajectories = show(self.grid.cells), self.ensemble.trajectories
        return f"<Case: {' + '.join(self.species) or self.fluid.model}, {cells} cells, {trajectories} trajectories>"

    def _repr_html_(self) -> str:
        return notebook.case_html(repr(self), _used_keys(self.settings), self._data)
