import msgspec
import numpy as np

import fddft_mpi as fd
from fddft_mpi.case.schema import complete_schema
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.measures.statistics import STATISTICS

_SECTIONS = {
    name: field.name
    for field in msgspec.structs.fields(complete_schema())
    for name in getattr(field.type, "__struct_fields__", ())
}


_TABLES = ("observables", "species", "pair", "electrostatics", "reactions")


def make_case(**keys):
    """A case from keys without their sections. Cells are one unit wide unless `length` is given."""
    keys = {"cells": 8, "density": 1000.0, "end": 1.0, "trajectories": 16} | keys
    keys.setdefault("length", np.asarray(keys["cells"], float).tolist())
    sections = {name: keys.pop(name) for name in _TABLES if name in keys}
    if "species" in sections:
        del keys["density"]
    for name, value in keys.items():
        sections.setdefault(_SECTIONS[name], {})[name] = value
    return fd.load_case(sections)


def plan_of(case):
    return make_plan(case.settings, case.potential_function, functional=case.functional)


def mean_field(run, **keys):
    return run(make_case(noise="none", trajectories=1, **keys))


# The defaults of format 1, but for `between_steps`, which belongs to a first passage.
OLD_SCHEME = {
    "integrator": "heun",
    "positivity": "bridge",
    "reservoir_at": "ghost-cell",
    "steep_cells": "exact",
    "generator": "threefry",
}

# A small case that asks for most statistics. Its cells are thin, so under the old scheme it often needs the bridge.
EVERYTHING = {
    "cells": 10,
    "density": "4 + sin(x)",
    "potential": "cos(2*pi*x/10)",
    "end": 4.3,
    "step": 0.05,
    "sample_every": 0.5,
    "equilibrate": 1.0,
    "lags": 4,
    "covariance": True,
    "keep_trajectories": 3,
    "first_passage": {"observable": "max_density", "threshold": 14.0},
    "trajectories": 45,
    "seed": 7,
}

ALL_STATISTICS = {key: value for statistic in STATISTICS for key, value in statistic.example.items()}

# Cells of about 17 particles turn thin and thick again, so that their flags cannot be told from their densities.
_BETWEEN = EVERYTHING | {"density": "17 + sin(x)", "potential": "0.2*cos(2*pi*x/10)"}
_BETWEEN["first_passage"] = {"observable": "max_density", "threshold": 29.0}
FLIPPING = {
    "flipping": _BETWEEN,
    "flipping-large": _BETWEEN
    | {
        "cells": [13, 11],
        "covariance": False,
        "first_passage": {"observable": "max_density", "threshold": 36.0},
    },
    "flipping-open-fluid": _BETWEEN
    | {"model": "gaussian-core", "epsilon": 0.02, "all": {"density": 17.0}}
    | {"first_passage": {"observable": "mean_density", "threshold": 18.0}},
    "flipping-stopping": _BETWEEN
    | {
        "equilibrate": None,
        "first_passage": _BETWEEN["first_passage"] | {"stop": True, "between_steps": True},
    },
}
