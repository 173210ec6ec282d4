"""Bounds on an expression while one variable runs over a range. They may be too wide, never too narrow."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from fddft_mpi.expressions.parsing import FUNCTIONS, Expression

Range = tuple[Any, Any]
_LEVELS, _FIRST_BRANCHES, _BRANCHES, _BEAM = 10, 1024, 8, 64  # of the search for extremes
_RISING = ("exp", "sinh", "tanh", "floor", "atan", "erf", "min", "max")


def _unless(unbounded: Any, bounds: Range) -> Range:
    return np.where(unbounded, -np.inf, bounds[0]), np.where(unbounded, np.inf, bounds[1])


def _corners(function: Callable[[Any, Any], Any], a: Range, b: Range) -> Range:
    values = np.broadcast_arrays(*itertools.starmap(function, itertools.product(a, b)))
    return np.fmin.reduce(values), np.fmax.reduce(values)


def _holds_zero(a: Range) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _magnitude(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(a[1], -a[0])


def _power(a: Range, b: Range) -> Range:
    low, high = _corners(np.power, a, b)
    at_zero = np.where(_holds_zero(a), np.power(0.0, b[0]), np.nan)
    return np.fmin(low, at_zero), np.fmax(high, at_zero)


def _passes(a: Range, phase: float, period: float) -> Any:
    return np.floor((a[1] - phase) / period) > np.floor((a[0] - phase) / period)


def _cosine(a: Range) -> Range:
    ends = np.cos(a[0]), np.cos(a[1])
    low = np.where(_passes(a, np.pi, 2 * np.pi), -1.0, np.minimum(*ends))
    return low, np.where(_passes(a, 0.0, 2 * np.pi), 1.0, np.maximum(*ends))


def _either(test: Range, yes: Range, no: Range) -> Range:
    always, never = ~_holds_zero(test), (test[0] == 0) & (test[1] == 0)
    low = np.where(always, yes[0], np.where(never, no[0], np.minimum(yes[0], no[0])))
    return low, np.where(always, yes[1], np.where(never, no[1], np.maximum(yes[1], no[1])))


_RULES: dict[str, Callable[..., Range]] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": lambda a, b: _corners(np.multiply, a, b),
    "/": lambda a, b: _unless(_holds_zero(b), _corners(np.divide, a, b)),
    "^": _power,
    "<": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "<=": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    "==": lambda a, b: (1.0 * ((a[0] == b[1]) & (a[1] == b[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))),
    "abs": _magnitude,
    "cosh": lambda a: tuple(map(np.cosh, _magnitude(a))),
    "log": lambda a: tuple(np.log(np.maximum(end, 0)) for end in a),
    "sqrt": lambda a: tuple(np.sqrt(np.maximum(end, 0)) for end in a),
    "cos": _cosine,
    "sin": lambda a: _cosine((a[0] - np.pi / 2, a[1] - np.pi / 2)),
    "tan": lambda a: _unless(_passes(a, np.pi / 2, np.pi), (np.tan(a[0]), np.tan(a[1]))),
    "where": _either,
}


@np.errstate(all="ignore")
def bounds(expression: Expression, variable: str, within: Range, **others: np.ndarray) -> Range:
    ranges: dict[Expression, Range] = {}
    for node in expression.nodes():
        operands = [ranges[operand] for operand in node.operands]
        if node.operation in _RISING:
            function = FUNCTIONS[node.operation][1]
            ranges[node] = function(*(one[0] for one in operands)), function(*(one[1] for one in operands))
        elif operands:
            ranges[node] = _RULES[node.operation](*operands)
        elif node.operation == variable:
            ranges[node] = within
        else:
            ranges[node] = (others.get(node.operation, np.float64(node.value)),) * 2
    return ranges[expression]


@np.errstate(all="ignore")
def _lowest_place(expression: Expression, variable: str, within: Range, sign: int) -> float:
    starts, width, best = np.array([within[0]]), within[1] - within[0], (np.inf, within[0])
    for level in range(_LEVELS):
        parts = _BRANCHES if level else _FIRST_BRANCHES
        width /= parts
        starts = (starts[:, None] + width * np.arange(parts)).ravel()
        places = np.r_[starts, within[1]]
        values = np.nan_to_num(sign * expression(**{variable: places}), nan=-np.inf)
        best = min(best, (values.min(), places[values.argmin()]))
        least = sign * bounds(expression, variable, (starts, starts + width))[sign < 0]
        starts = starts[np.argsort(np.broadcast_to(least, starts.shape), kind="stable")[:_BEAM]]
    return float(best[1])


def extremes(expression: Expression, variable: str, low: float, high: float) -> tuple[float, float]:
    """Where a function of one variable is lowest and highest, or has no value. The bounds lead to short pulses."""
    return _lowest_place(expression, variable, (low, high), 1), _lowest_place(
        expression, variable, (low, high), -1
    )
