"""Compiles users' expressions into passes.

The source is written from the parsed tree: operation names from a fixed list, and numbers. No text of the
user's reaches it. It is kept beside numba's cache under its own checksum, so it is compiled once.
"""

import functools
import hashlib
import importlib.util
import math
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.expressions.parsing import Expression
from fddft_mpi.expressions.species import index_of
from fddft_mpi.keys import AXES
from fddft_mpi.simd.compiling import cache_folder
from fddft_mpi.simd.structs import BoundPass, Doubles, Struct
from fddft_mpi.simd.vectors import WIDTH

HEADER = """from math import inf, nan
from fddft_mpi.domain.stencils import cell_range
from fddft_mpi.simd.maths import exp, log
from fddft_mpi.simd.memory import load, store
from fddft_mpi.simd.vectors import WIDTH, libm, maximum, minimum, splat, sqrt, where


def NAME(s, source, out, h, t):
"""
_TEMPLATES = {
    **{sign: f"{{0}} {sign} {{1}}" for sign in "+-*/"},
    **{sign: f"where({{0}} {sign} {{1}}, 1.0, 0.0)" for sign in ("<", "<=", "==")},
    **{name: f"{name}({{0}})" for name in ("exp", "log", "sqrt", "abs")},
    **{
        name: f'libm("{name}", {{0}})'
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "atan", "erf"]
    },
    "min": "minimum({0}, {1})",
    "max": "maximum({0}, {1})",
    "where": "where({0} != 0.0, {1}, {2})",
    "^": "where({1} == 0.0, 1.0, exp({1} * log({0})))",
    "rho": "maximum(splat(s.floor), load(source, i))",
    "s": "load(source, i)",
    "t": "splat(t)",
    "T": "splat(s.temperature[0])",
    **{name: f"load(s.coordinates, {axis} * slots + i)" for axis, name in enumerate(AXES)},
}


class Formula(Struct):
    grid: Geometry
    floor: float  # the least `rho`
    coordinates: Doubles  # tables: x, y, z
    temperature: Doubles  # [1], where it changes
    count: int  # of a list


def formula_of(node: Expression, operands: list[str]) -> str:
    if node.operation == "number":
        return f"splat({node.value!r})"
    if (species := index_of(node)) is not None:
        return f"maximum(splat(s.floor), load(source, {species} * s.grid.size + i))"
    power = node.operands[1] if node.operation == "^" else None
    if power and power.operation == "number" and math.isfinite(power.value) and power.value.is_integer():
        count = abs(int(power.value))
        if count <= 16:
            product = " * ".join([operands[0]] * count) or "splat(1.0)"
            return product if power.value >= 0 else f"1.0 / ({product})"
        size = f"exp({operands[1]} * log(abs({operands[0]})))"
        return f"{size} * where({operands[0]} < 0.0, -1.0, 1.0)" if count % 2 else size
    return _TEMPLATES[node.operation].format(*operands)


def _source(expression: Expression, loop: str, *more: Expression) -> str:
    """`more` go to the fields that follow the first."""
    names: dict[Expression, str] = {}
    lines = ["slots = s.grid.size // s.grid.lanes", f"for i in {loop}:"]
    for node in dict.fromkeys(node for one in (expression, *more) for node in one.nodes()):
        names[node] = f"v{len(names)}"
        lines.append(f"    {names[node]} = {formula_of(node, [names[operand] for operand in node.operands])}")
    lines.append(f"    store(out, i, {names[expression]})")
    lines += [f"    store(out, {field} * s.grid.size + i, {names[one]})" for field, one in enumerate(more, 1)]
    return HEADER + "".join(f"    {line}\n" for line in [*lines, "return 0"])


@functools.cache
def load_pass(source: str) -> Callable[..., int]:
    name = f"expression_{hashlib.sha256(source.encode()).hexdigest()[:20]}"
    path = cache_folder() / f"{name}.py"
    if not path.exists():
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
            draft.write(source.replace("NAME", name))
        # Numba's cache goes by the time stamp, which must not change if two processes race here.
        os.utime(draft.name, (1e9, 1e9))
        os.chmod(draft.name, 0o644)  # noqa: PTH101
        os.replace(draft.name, path)  # noqa: PTH105
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    sys.modules[name] = module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return getattr(module, name)


def field_pass(expression: Expression, layout: Layout, temperature: Any = ()) -> BoundPass:
    """A pass that applies an expression of `rho` or `s` to a field. It reads `T` from the array `temperature`."""
    formula = Formula(grid=layout.geometry, floor=layout.box.least, temperature=temperature)
    return BoundPass(load_pass(_source(expression, "cell_range(s.grid)")), formula)


def fields_pass(expressions: Sequence[Expression], layout: Layout, temperature: Any = ()) -> BoundPass:
    """A pass from the densities of a mixture, end to end, to a field for each expression."""
    formula = Formula(grid=layout.geometry, floor=layout.box.least, temperature=temperature)
    return BoundPass(load_pass(_source(expressions[0], "cell_range(s.grid)", *expressions[1:])), formula)


def list_pass(
    expression: Expression, layout: Layout, count: int, coordinates: Any = (), temperature: Any = ()
) -> BoundPass:
    """A pass that fills `count` values, and on to the end of a vector. `coordinates` are tables, by axis."""
    formula = Formula(grid=layout.geometry, floor=layout.box.least, count=count, temperature=temperature)
    formula.coordinates = np.r_[np.ravel(coordinates), np.zeros(WIDTH)]
    return BoundPass(load_pass(_source(expression, "range(0, s.count, WIDTH)")), formula)


def table_pass(expression: Expression, layout: Layout) -> BoundPass:
    """A pass that fills a table with an expression of `x`, `y`, `z` and `t`."""
    mesh = np.meshgrid(*layout.grid.centres, indexing="ij")
    formula = Formula(
        grid=layout.geometry, coordinates=np.concatenate([*map(layout.table, mesh), np.zeros(WIDTH)])
    )
    loop = "range(s.grid.first // s.grid.lanes, s.grid.stop // s.grid.lanes, WIDTH)"
    return BoundPass(load_pass(_source(expression, loop)), formula)
