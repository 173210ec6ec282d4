"""The densities of a mixture in an expression. Users' names become `rho_0`, `rho_1`, ... as it is parsed."""

import functools
from collections.abc import Sequence

from fddft_mpi.expressions.parsing import Expression, apply


def variable_of(index: int) -> str:
    return f"rho_{index}"


def index_of(node: Expression) -> int | None:
    """Of the species whose density the node is."""
    return int(node.operation[4:]) if node.operation.startswith("rho_") else None


def densities_by_name(names: Sequence[str]) -> dict[str, Expression]:
    """For `parse`. In a mixture, `rho` is the sum of all."""
    own = {name: Expression(variable_of(index)) for index, name in enumerate(names)}
    return own | {
        "rho": functools.reduce(functools.partial(apply, "+"), own.values()) if own else Expression("rho")
    }


def uses_density(expression: Expression) -> bool:
    return any(node.operation.startswith("rho") for node in expression.nodes())
