"""Results files whose values tell their own place, so that an export can be checked against its coordinates alone."""

import shutil

import h5py
import numpy as np

from tests.support.cases import make_case
from tests.support.processes import ROOT

OLD = sorted((ROOT / "tests" / "data").glob("format-*.h5"))
GRIDS = {
    "line": {"cells": 5, "length": 10.0, "origin": -3.0},
    "plane": {"cells": [4, 3], "length": [2.0, 6.0], "origin": [1.0, -2.0]},
    "box": {"cells": [4, 3, 2], "length": [4e-6, 6e-6, 1e-6], "origin": [0.0, -3e-6, 5e-6]},
}
TIMES, KEPT, REALIZATIONS = np.array([0.0, 0.5, 1.0, 1.25]), np.array([3, 4]), np.arange(3, 43)
_SLOPES = {"time": 1e3, "x": 1.0, "y": 17.0, "z": 290.0, "trajectory": 1e4, "realization": 1e5}


def truth(unit, **at):
    """Linear, so that the mean of two faces is its value at the centre between them."""
    places = {axis.removesuffix("_face"): np.asarray(value) for axis, value in at.items()}
    return sum(_SLOPES[axis] * value / (unit if axis in "xyz" else 1) for axis, value in places.items())


def unit_of(grid):
    return float(np.max(GRIDS[grid]["length"]))


def telling_file(path, grid, times=TIMES):
    keys = GRIDS[grid]
    space, scales = (
        "xyz"[: np.size(keys["cells"])],
        {"time": times, "trajectory": KEPT, "realization": REALIZATIONS},
    )
    for axis, cells, length, origin in zip(space, *map(np.atleast_1d, keys.values()), strict=True):
        faces = scales[f"{axis}_face"] = origin + np.linspace(0, length, cells + 1)
        scales[axis] = (faces[1:] + faces[:-1]) / 2
    variables = {
        "density_mean": ["time", *space],
        "stationary_mean": [*space],
        "trajectory_density": ["trajectory", "time", *space],
        "final_density": ["realization", *space],
        "inside_mean": ["time"],
        "inside_values": ["realization", "time"],
        **{f"current_{a}_mean": ["time", *(b + "_face" * (a == b) for b in space)] for a in space},
    }
    with h5py.File(path, "w") as file:
        case = make_case(**keys).to_toml()
        file.attrs.update(format_version=2, status="complete", trajectories=40, progress=1.0, case=case)
        for axis, values in scales.items():
            file.create_dataset(axis, data=values).make_scale(axis)
        for name, axes in variables.items():
            places = np.meshgrid(*(scales[axis] for axis in axes), indexing="ij")
            factor = "xyz".index(name[8]) + 2 if name.startswith("current") else 1
            file[name] = factor * truth(unit_of(grid), **dict(zip(axes, places, strict=True)))
            for dimension, axis in zip(file[name].dims, axes, strict=True):
                dimension.attach_scale(file[axis])
    return path


def copy_of(name, folder):
    return shutil.copy(ROOT / "tests" / "data" / name, folder / "run.h5")
