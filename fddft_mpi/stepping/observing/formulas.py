"""Compiles the expressions of a case's own observables into passes, as `domain.formulas` does others."""

import numpy as np

from fddft_mpi.domain.fields import coordinates
from fddft_mpi.domain.formulas import formula_of, load_pass
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.expressions.parsing import Expression
from fddft_mpi.simd.structs import BoundPass, Doubles, Struct
from fddft_mpi.simd.vectors import WIDTH

_SOURCE = """from math import inf, nan
from fddft_mpi.domain.kit import *
from fddft_mpi.domain.sums import grid_maximum
from fddft_mpi.simd.vectors import libm


def NAME(s, source, out, h, t):
    grid, total, highest = s.grid, splat(0.0), splat(-inf)
    for i in cell_range(grid):
        inside = is_inside(grid, i)
        {lines}
    {ending}
    return 0
"""
_SPOILT = "total = where(inside & ~(v == v), nan, total)"  # a maximum would pass over NaN
_KINDS = {
    "integral": (
        ["total += where(inside, v, 0.0)"],
        "store(out, 0, grid_sum(grid, total) * grid.cell_volume)",
    ),
    "maximum": (
        ["highest = maximum(highest, where(inside, v, -inf))", _SPOILT],
        "store(out, 0, grid_sum(grid, total) + grid_maximum(grid, highest))",
    ),
    "minimum": (
        ["highest = maximum(highest, where(inside, -v, -inf))", _SPOILT],
        "store(out, 0, grid_sum(grid, total) - grid_maximum(grid, highest))",
    ),
    "field": (["store(out, i, where(inside, v, 0.0))"], ""),
}


class Tabled(Struct):
    grid: Geometry
    floor: float  # the least `rho`
    tables: Doubles


def observable_pass(expression: Expression, kind: str, layout: Layout, floor: float = -np.inf) -> BoundPass:
    """It gives a number for each lane, or with the kind "field" a field. What depends on the place alone is a table."""
    nodes, changing = expression.nodes(), set[Expression]()
    for node in nodes:
        if node.operation == "t" or node.operation.startswith("rho") or changing.intersection(node.operands):
            changing.add(node)
    needed = {expression, *changing, *(operand for node in changing for operand in node.operands)}
    names: dict[Expression, str] = {}
    lines, tables = [], list[np.ndarray]()
    for node in (node for node in nodes if node in needed):
        if node in changing or node.operation == "number":
            formula = formula_of(node, [names[operand] for operand in node.operands])
        else:
            formula = f"per_cell(grid, s.tables, {len(tables)} * grid.size + i)"
            tables.append(layout.table(node(**coordinates(layout.grid.centres))))
        names[node] = "v" if node is expression else f"v{len(names)}"
        lines.append(f"{names[node]} = {formula}")
    gathering, ending = _KINDS[kind]
    source = _SOURCE.format(lines="\n        ".join(lines + gathering), ending=ending)
    s = Tabled(grid=layout.geometry, floor=floor, tables=np.concatenate([*tables, np.zeros(WIDTH)]))
    return BoundPass(load_pass(source), s)
