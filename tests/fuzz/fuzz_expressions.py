"""Any text is an expression or is refused; an expression has values, a derivative and bounds."""

import pickle

import numpy as np

from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.expressions.intervals import bounds
from fddft_mpi.expressions.parsing import FUNCTIONS, parse
from tests.fuzz.harness import fuzz

X = np.array([-2.0, 0.0, 0.5, 3.0])
SEEDS = [
    "5*((x/100)^4 - (x/100)^2) + 1e-3*t % 2",
    "where(1 < x <= 2 and not t == 0 or x != pi, inf, -e**x)",
    "(x > 1) & ((t >= 2) | (x < +0x10))",
    "np.sin(x), 1_0j",
    *(f"{name}({', '.join(['x − t'] * count)})" for name, (count, _) in FUNCTIONS.items()),
]


def target(data: bytes) -> None:
    expression = parse(data.decode(errors="surrogateescape"), "key", ["x", "t"], inf=np.inf)
    values = expression(x=X, t=0.25)
    assert values.shape == X.shape
    assert np.array_equal(pickle.loads(pickle.dumps(expression))(x=X, t=0.25), values, equal_nan=True)
    derivative(expression, "x")(x=X, t=0.25)
    bounds(expression, "t", (0.0, 1.0), x=X)


if __name__ == "__main__":
    fuzz("expressions", target, map(str.encode, SEEDS), "fddft_mpi.expressions")
