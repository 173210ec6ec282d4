"""Bad input gives one InputError that names the key and the remedy."""

import math
import re
from pathlib import Path

import msgspec
import numpy as np
import pytest

from fddft_mpi import InputError, keys, load_case
from fddft_mpi.case import schema
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.expressions.parsing import FUNCTIONS

SMALL = {"grid": {"cells": 6, "length": 6}, "initial": {"density": 0.5}, "time": {"end": 1}}
SECTIONS = {section.name: section.type for section in msgspec.structs.fields(schema.complete_schema())}
SECTIONS = {name: section for name, section in SECTIONS.items() if hasattr(section, "__struct_fields__")}
KEYS = [f"{name}.{key}" for name, section in SECTIONS.items() for key in section.__struct_fields__]


def plan(changes):
    return make_plan(load_case(SMALL).replace(changes).settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.stpe": 1}, "Unknown key time.stpe. Did you mean time.step?"),
        ({"time.stpe": None}, "Did you mean time.step?"),
        ({"time.STEP": 1}, "Did you mean time.step?"),
        ({"shceme.flux": "hybrid"}, "Did you mean scheme?"),
        ({"initial.temperature": 1}, "Did you mean fluid.temperature?"),
        ({"boundary.all": {"densty": 1}}, "Did you mean boundary.all.density?"),
        ({"boundary.all": "NO-FLUX"}, "Did you mean no-flux?"),
        ({"time.end": None}, "time.end is missing. Give it as a number above 0"),
        ({"grid.cells": "6"}, "Leave out the quotes"),
        ({"grid.cells": 6.5}, "grid.cells is 6.5. It must be a whole number at least 1"),
        ({"grid.cells": []}, "grid.cells has 0 entries"),
        ({"grid.cells": [6, 6], "grid.length": [1]}, "grid.length has 1 entries, but the grid has 2"),
        ({"grid.cells": [1000] * 3}, "will not fit in memory"),
        ({"grid.origin": 1e20}, "grid.origin is so far out"),
        ({"initial.density": -1}, "initial.density is -1 at x = 0.5. It cannot be negative"),
        ({"time.step": 0}, "time.step is 0. It must be a number above 0"),
        ({"time.step": math.nan}, "time.step is nan. It must be a finite number"),
        ({"time.step": 1e-300}, "lengthen time.step"),
        ({"time.sample_every": 1e-300}, "time.sample_every gives more than"),
        ({"time.equilibrate": 2}, "is after time.end"),
        ({"fluid.temperature": 1e-300}, "fluid.temperature is too small"),
        ({"fluid.potential": "-1/(x - 1.5)"}, "fluid.potential is -inf at x = 1.5"),
        ({"fluid.potential": "1e300*x"}, "Keep its size below"),
        ({"fluid.potential": "log(t)"}, "t = 0. It must be finite"),
        ({"fluid.sigma": 2}, "fluid.sigma has no effect here"),
        ({"ensemble.seed": 2**63}, "ensemble.seed is too large"),
        ({"boundary.x_low": "no-flux"}, "Set boundary.x_high as well"),
        ({"boundary.y": "no-flux"}, "the grid has no y axis"),
        ({"boundary.all": {}}, "needs exactly one of"),
        ({"scheme.positivity": "cfl"}, "holds only for the upwind pair"),
        ({"time" + ".end" * 2000: 1}, "time.end is nested too deeply"),
        ("time.end=1", "Changes go in a dictionary"),
    ],
)
def test_messages(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(changes)


@pytest.mark.parametrize("key", [*SECTIONS, *KEYS])
def test_nonsense_is_refused_by_key(key):
    for value in (math.nan, -math.inf, -(10**400), "?", "\udc80", [[]], 1j, {1}, np.ones(5), {"a": 10**5000}):
        with pytest.raises(InputError, match=re.escape(key)):
            plan({key: value})


def test_replace():
    case = load_case(SMALL)
    changed = case.replace({"ensemble": {"trajectories": 1e4, "seed": np.int8(3)}, "grid": {"origin": 1}})
    assert (changed.ensemble.trajectories, changed.ensemble.seed) == (10_000, 3)
    assert (changed.grid.cells, changed.grid.origin, case.grid.origin) == (6, 1, 0)
    assert changed.replace({"ensemble.seed": None}).ensemble.seed == 0


def test_the_reference_has_every_key_and_function():
    page = (Path(__file__).parents[2] / "docs/reference/case.md").read_text(encoding="utf-8")
    parts = {part.split("\n")[0]: part for part in page.split("\n## ")}
    tables = {f"`[{name}]`": section for name, section in SECTIONS.items()}
    nested = {
        "`[boundary]`": schema.Reservoir,
        "`[statistics]`": schema.FirstPassage,
        "`[observables]`": schema.ObservableKeys,
        "Fields": keys.FieldData,
    }
    missing = [
        (heading, key)
        for heading, table in [*tables.items(), *nested.items()]
        for key in table.__struct_fields__
        if not re.search(rf"^\|[^|]*`{key}`", parts[heading], re.MULTILINE)
    ]
    assert missing + [name for name in FUNCTIONS if not re.search(rf"`{name}[`(]", page)] == []
