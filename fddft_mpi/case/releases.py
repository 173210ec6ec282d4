"""What the cases in files of earlier formats mean. docs/how-to/upgrading.md lists the defaults that differ."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fddft_mpi.case.case import with_changes
from fddft_mpi.case.schema import WHITE_NOISES
from fddft_mpi.errors import InputError
from fddft_mpi.version import FORMAT_VERSION

if TYPE_CHECKING:
    from fddft_mpi.case.case import Case
    from fddft_mpi.case.schema import Settings

# Keys that format 1 did not have, with the values that say what it did.
_FORMAT_1 = {
    "scheme.reservoir_at": "ghost-cell",
    "scheme.steep_cells": "exact",
    "ensemble.generator": "threefry",
}
_BETWEEN_STEPS = "statistics.first_passage.between_steps"
_CHANGED_DEFAULTS = ("scheme.integrator", "scheme.positivity", "time.step", *_FORMAT_1)


def _has(data: Mapping[str, Any], key: str) -> bool:
    name, _, rest = key.partition(".")
    return isinstance(data, Mapping) and name in data and (not rest or _has(data[name], rest))


def _without_conditional_defaults(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """They come back by themselves, and would stand in the way of a change of the flux or the noise."""
    changes: dict[str, None] = {}
    fluids = [data.get("fluid", {}), *data.get("species", {}).values()]
    is_chosen = any(own.get("square_gradient") for own in fluids)
    if (
        _has(data, "scheme.positivity")
        and data["scheme"]["positivity"] == "whole-particles"
        and not is_chosen
    ):
        changes["scheme.positivity"] = None
    is_white = not _has(data, "scheme.noise") or data["scheme"]["noise"] in WHITE_NOISES
    if (
        is_white
        and _has(data, _BETWEEN_STEPS)
        and data["statistics"]["first_passage"]["between_steps"] is True
    ):
        changes[_BETWEEN_STEPS] = None
    return with_changes(data, changes)


def spelt_out(data: Mapping[str, Any], format_version: int) -> Mapping[str, Any]:
    """A stored case, with the keys that its format left unsaid."""
    if format_version > 1:
        return _without_conditional_defaults(data)
    unsaid = _FORMAT_1 | ({_BETWEEN_STEPS: False} if _has(data, "statistics.first_passage") else {})
    return with_changes(data, unsaid)


def carried_on(case: "Case", stored: "Settings", format_version: int, chose_step: bool) -> "Case":
    """The case as the release that wrote `stored` read it: a default that has changed is the file's."""
    if format_version > 1:
        return case
    inherited: dict[str, Any] = {}
    for key in _CHANGED_DEFAULTS:
        section, name = key.split(".")
        inherited[key] = getattr(getattr(stored, section), name)
    if case.statistics.first_passage:
        inherited[_BETWEEN_STEPS] = False
    if not chose_step:
        del inherited["time.step"]
    elif case.time.step is None:  # a step that is given would change the default interval
        inherited["time.sample_every"] = case.time.end / 100
    with contextlib.suppress(InputError):  # then it is another case, and is refused as that
        case = case.replace({key: value for key, value in inherited.items() if not _has(case._data, key)})
        case._begun_in = format_version
    return case


def begun_in(case: "Case") -> int:
    """The format of the release that began the run, whose defaults hold for as long as it lasts."""
    return case._begun_in or FORMAT_VERSION
