"""Integrates a radial function over very many boxes at once, which SciPy's routines would take one by one."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

RadialFunction = Callable[[np.ndarray], np.ndarray]
NOWHERE = np.empty(0)
_GAUSS = (0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18)
# Simpson's rule looks at the corners, so it sees a jump that Gauss's points miss.
_SIMPSON = (np.array([0, 0.5, 1]), np.array([1, 4, 1]) / 6)
_MOST_BOXES = 100_000
_MOST_LEVELS = 60
_BOXES_AT_ONCE = 8192


def _rule(
    function: RadialFunction, low: np.ndarray, size: np.ndarray, rule: tuple[np.ndarray, ...]
) -> np.ndarray:
    axes = low.shape[1]
    points = np.array(list(itertools.product(rule[0], repeat=axes)))
    weights = functools.reduce(np.multiply.outer, [rule[1]] * axes).ravel()
    values = np.empty(len(low))
    for first in range(0, len(low), _BOXES_AT_ONCE):
        some = slice(first, first + _BOXES_AT_ONCE)
        squares = sum((low[some, a, None] + size[some, a, None] * points[:, a]) ** 2 for a in range(axes))
        values[some] = (function(np.sqrt(squares)) * weights).sum(axis=1)
    return values * size.prod(axis=1)


@np.errstate(all="ignore")
def integrate_boxes(
    function: RadialFunction, low: np.ndarray, size: np.ndarray, tolerance: float, sharp: np.ndarray = NOWHERE
) -> np.ndarray:
    """∫ function(|r|) over each box [low, low + size] of the positive orthant, halving boxes as needed.

    `sharp` lists in order the radii at which the function jumps. A thin shell between two could pass unseen.
    """
    totals, owners = np.zeros(len(low)), np.arange(len(low))
    corners = np.array(list(itertools.product((0, 1), repeat=low.shape[1])))
    for level in range(_MOST_LEVELS):
        values = _rule(function, low, size, _GAUSS)
        rough = ~(np.abs(values - _rule(function, low, size, _SIMPSON)) <= tolerance)
        # A kernel much narrower than a cell would slip between the points of both rules.
        rough |= (
            (size.max(axis=1) > 0.5 * np.linalg.norm(low, axis=1)) & (level < 20) & (low.min(axis=1) == 0)
        )
        if len(sharp):
            near, far = (
                np.searchsorted(sharp, np.linalg.norm(corner, axis=1)) for corner in (low, low + size)
            )
            rough |= (near < far) & (level < 20)
        if level == _MOST_LEVELS - 1 or rough.sum() * len(corners) > _MOST_BOXES:
            rough[:] = False
        np.add.at(totals, owners[~rough], values[~rough])
        if not rough.any():
            break
        half = size[rough] / 2
        low = (low[rough, None] + half[:, None] * corners).reshape(-1, low.shape[1])
        size, owners = half.repeat(len(corners), axis=0), owners[rough].repeat(len(corners))
    return totals
