"""Symbolic derivatives of expressions.

They stay within the allowed operations, which the kernels can compile. An algebra system would not.
"""

import math
from collections.abc import Callable

from fddft_mpi.expressions.parsing import Expression, apply, number

_ZERO, _ONE = number(0), number(1)


def _is(node: Expression, value: float) -> bool:
    return node.operation == "number" and node.value == value


def _times(a: Expression, b: Expression) -> Expression:
    if _is(a, 0) or _is(b, 0):
        return _ZERO
    return b if _is(a, 1) else a if _is(b, 1) else apply("*", a, b)


def _plus(a: Expression, b: Expression) -> Expression:
    return b if _is(a, 0) else a if _is(b, 0) else apply("+", a, b)


# The slope of y = f(x), from x and y.
_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: apply("/", 1, x),
    "sqrt": lambda x, y: apply("/", 0.5, y),
    "abs": lambda x, y: apply("-", apply("<", 0, x), apply("<", x, 0)),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: apply("*", -1, apply("sin", x)),
    "tan": lambda x, y: apply("+", 1, apply("*", y, y)),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: apply("-", 1, apply("*", y, y)),
    "atan": lambda x, y: apply("/", 1, apply("+", 1, apply("*", x, x))),
    "erf": lambda x, y: apply("*", 2 / math.sqrt(math.pi), apply("exp", apply("*", -1, apply("*", x, x)))),
}


def _chain(node: Expression, slopes: list[Expression]) -> Expression:
    a, da = node.operands[0], slopes[0]
    if node.operation in _SLOPES:
        return _times(_SLOPES[node.operation](a, node), da)
    b, db = node.operands[-1], slopes[-1]
    match node.operation:
        case "+":
            return _plus(da, db)
        case "-":
            return apply("-", da, db)
        case "*":
            return _plus(_times(da, b), _times(a, db))
        case "/":
            return apply("/", apply("-", da, _times(node, db)), b)
        case "^":
            by_base = _times(_times(b, apply("^", a, apply("-", b, 1))), da)
            return _plus(by_base, _times(_times(node, apply("log", a)), db))
        case "min":
            return apply("where", apply("<", a, b), da, db)
        case "max":
            return apply("where", apply("<", b, a), da, db)
        case "where":
            return apply("where", a, slopes[1], slopes[2])
    return _ZERO  # comparisons and floor


def derivative(expression: Expression, variable: str) -> Expression:
    slopes: dict[Expression, Expression] = {}
    for node in expression.nodes():
        inner = [slopes[operand] for operand in node.operands]
        if all(_is(slope, 0) for slope in inner):
            slopes[node] = _ONE if node.operation == variable else _ZERO
        else:
            slopes[node] = _chain(node, inner)
    return slopes[expression]
