"""Figures and tables, as docs/explanation/performance.md has them."""

from collections.abc import Sequence

import numpy as np

Table = list[Sequence[str]]  # the first row is the head


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def median(values: np.ndarray) -> str:
    return figure(np.median(values))


def spread(values: np.ndarray) -> str:
    """The median, and the range over the rounds."""
    return median(values) + f" ({figure(values.min())} to {figure(values.max())})" * (len(values) > 1)


def render(table: Table) -> str:
    head, *rows = (f"| {' | '.join(row)} |" for row in table)
    return "\n".join([head, "|" + "---|" * len(table[0]), *rows])
