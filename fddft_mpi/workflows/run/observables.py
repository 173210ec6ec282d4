"""Users' own observables: functions of one trajectory's density."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fddft_mpi.errors import InputError, RunError
from fddft_mpi.storage.variables import VARIABLES

Observables = Mapping[str, Callable[[np.ndarray], Any]]


def _measure(
    name: str, function: Callable[[np.ndarray], Any], density: np.ndarray, error: type
) -> np.ndarray:
    density = density.view()
    density.flags.writeable = False
    try:
        values = np.asarray(function(density))
    except Exception as cause:
        raise error(f"The observable {name} raised {type(cause).__name__}: {cause}") from cause
    if values.dtype.kind not in "biuf" or not values.size or not np.isfinite(values).all():
        raise error(f"The observable {name} must give finite real numbers, but gave {values!r:.80}.")
    return values


def probe(observables: Observables, density: np.ndarray) -> dict[str, tuple[int, ...]]:
    """The shape of each, from a trial on the initial density."""
    for name in observables:
        if (
            not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII)
            or {f"{name}_mean", f"{name}_variance"} & VARIABLES.keys()
        ):
            raise InputError(
                f"An observable cannot be named {name!r}. Use a new name of letters, digits and _."
            )
    return {
        name: _measure(name, observables[name], density, InputError).shape for name in sorted(observables)
    }


def observe(
    name: str, function: Callable[[np.ndarray], Any], shape: tuple[int, ...], fields: np.ndarray
) -> np.ndarray:
    """From [trajectory][sample][x]... to [trajectory][sample][flat value]."""
    rows = np.empty((*fields.shape[:2], *shape))
    for place in np.ndindex(fields.shape[:2]):
        values = _measure(name, function, fields[place], RunError)
        if values.shape != shape:
            raise RunError(f"The observable {name} changed its shape from {shape} to {values.shape}.")
        rows[place] = values
    return rows.reshape(*fields.shape[:2], -1)
