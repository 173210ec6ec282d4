"""Engines declare what they support, and the rest of the package asks the declaration."""

import ast
from pathlib import Path

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.engines.registry import ENGINES, make_plan
from tests.support.cases import make_case

PACKAGE = Path(fd.__file__).parent
FOLDERS = {path.parent.name for path in PACKAGE.glob("engines/*/declaration.py")}
NAMES = FOLDERS | {engine.source for engine in ENGINES}
CLASSES = {type(engine).__name__ for engine in ENGINES}
MAY_TEST = ("engines/registry.py", "case/schema.py", "case/validation.py", "case/dynamics.py")
# A curve's label and a measured quantity can be "particles" too.
HOMONYMS = {"label", "quantity"}


def engines_in(node):
    words = [getattr(one, "id", None) or getattr(one, "attr", None) for one in ast.walk(node)]
    texts = [one.value for one in ast.walk(node) if isinstance(one, ast.Constant)]
    constants = {word.lower() for word in words if word and word.lstrip("_").isupper()}
    return NAMES & {*texts, *(word.lstrip("_") for word in constants)} | CLASSES & set(words)


def engines_tested_for(source):
    """(line, name) for each comparison, `match` or `isinstance` that names an engine."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare) and getattr(node.left, "id", None) in HOMONYMS:
            continue
        is_isinstance = isinstance(node, ast.Call) and getattr(node.func, "id", None) == "isinstance"
        if is_isinstance or isinstance(node, ast.Compare | ast.pattern):
            yield from ((node.lineno, name) for name in engines_in(node))


def test_nothing_outside_an_engines_folder_tests_for_its_name():
    found = [
        f"{place}:{line} tests for {name}"
        for path in PACKAGE.rglob("*.py")
        if (place := path.relative_to(PACKAGE).as_posix()) not in MAY_TEST
        for line, name in engines_tested_for(path.read_text())
        if not place.startswith(f"engines/{name}/")
    ]
    assert not found, "Declare the property in planning/engine.py, and ask plan.engine for it."


@pytest.mark.parametrize(
    "source",
    [
        'scheme.noise == "hopping"',
        "plan.source != FIELDS",
        'source in (registry.PARTICLES, "other")',
        "isinstance(plan.engine, IdealHopping)",
        'match source:\n case "lammps": pass',
    ],
)
def test_each_way_of_testing_for_a_name_is_seen(source):
    assert list(engines_tested_for(source))


TWO = {"species": {"a": {"density": 40.3}, "b": {"density": 40.3}}}
CASES = {
    "Fields": ("fields", {}),
    "IdealHopping": ("fields", {"noise": "hopping"}),
    "InteractingHopping": ("fields", {"noise": "hopping", "model": "gaussian-core", "epsilon": 0.01}),
    "MixedFields": ("fields", TWO),
    "MixedHopping": ("fields", TWO | {"noise": "hopping"}),
    "SemiImplicit": ("fields", {"square_gradient": 0.1}),
    "Inertial": ("fields", {"mass": 1.0}),
    "Particles": ("particles", {}),
}


@pytest.mark.parametrize(
    "engine", [one for one in ENGINES if one.simulates], ids=lambda one: type(one).__name__
)
def test_an_engine_does_what_it_declares(engine):
    source, keys = CASES[type(engine).__name__]
    plan = make_plan(make_case(cells=6, length=6, density=40.3, end=0.2, **keys).settings, source=source)
    assert plan.engine is engine
    propagator = engine.propagator(plan)
    state = propagator.start_state(range(2))
    assert sum(rows[0].nbytes for rows in state.values()) == pytest.approx(
        engine.cost(plan).state_bytes, abs=16
    )
    samples, _ = propagator.advance_state(0, state | {"arrival": np.full(2, np.nan)}, 0, plan.schedule.steps)
    counts = samples.density * plan.grid.cell_volume
    assert np.allclose(counts, counts.round()) == engine.whole_counts
    assert np.allclose(counts[:, 0], 40.3) != plan.rounds_start
