import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fddft_mpi import InputError, limits
from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.expressions.parsing import FUNCTIONS, Expression, parse

X = np.array([0.15, 0.4, 0.85, 1.3, 2.2])
TRUTH = {
    "5*((x/100)^4 - (x/100)**2)": lambda x: 5 * ((x / 100) ** 4 - (x / 100) ** 2),
    "-x^2 + 2^3^2/100": lambda x: -(x**2) + 5.12,
    "1 – x - 2 + x/2/4*x": lambda x: -1 - x + x * x / 8,
    "x^x + 2^-x": lambda x: x**x + 2**-x,
    "−pi*\n e/x": lambda x: -np.pi * np.e / x,
    "(x - 1) % 0.7": lambda x: (x - 1) % 0.7,
    "ln(x) + min(x^2, 1) - maximum(x^3, 0.5)": lambda x: np.log(x) + (x**2).clip(0, 1) - (x**3).clip(0.5),
    "where(0.3 < x <= 1, x^3, -x)": lambda x: np.where((x > 0.3) & (x <= 1), x**3, -x),
    "x*((x > 1) & (x < 2) | (x < 0.2))": lambda x: x * ((x > 1) & (x < 2) | (x < 0.2)),
    "x > 1 and not x >= 2 or x == 7": lambda x: 1.0 * ((x > 1) & (x < 2)),
    "(x != 7) + (x > 1)": lambda x: 1.0 + (x > 1),
    "abs(1 - x)": lambda x: np.abs(1 - x),
    "erf(x)": np.vectorize(math.erf),
    **{
        f"{name}(x^2/4)": lambda x, name=name: getattr(np, name)(x**2 / 4)
        for name, (arguments, _) in FUNCTIONS.items()
        if arguments == 1 and name != "erf"
    },
}


def read(text):
    return parse(text, "fluid.potential", ["x"])


@pytest.mark.parametrize("text", TRUTH)
def test_values_and_two_derivatives(text):
    f, h, first = TRUTH[text], 1e-4, derivative(read(text), "x")
    np.testing.assert_allclose(read(text)(x=X), f(X), rtol=1e-13)
    np.testing.assert_allclose(first(x=X), (f(X + h) - f(X - h)) / (2 * h), rtol=1e-5, atol=1e-9)
    curvature = (f(X + h) - 2 * f(X) + f(X - h)) / h**2
    np.testing.assert_allclose(derivative(first, "x")(x=X), curvature, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not an expression"),
        ("2x", "write products with"),
        ("(x", "brackets"),
        ("0,5*x", "decimal point"),
        ("y", "name y is not allowed. Use x, pi, e"),
        ("sine(x)", "Did you mean sin"),
        ("np.exp(x)", "Leave out the prefix"),
        ("min(x)", "takes 2"),
        ("x > 1 & x < 2", "bracketed test"),
        ("x # well", "comment"),
        ("v.csv", 'file = "v.csv"'),
        *((text, "not allowed") for text in ("x.real", "x[0]", "'a'", "1j", "lambda: 1", "x // 2", "x is x")),
        ("x+" * limits.MAX_EXPRESSION_LENGTH + "x", "too long"),
        ("sin(" * 65 + "x" + ")" * 65, "nested more than 64"),
        ("(" * 1000 + "x" + ")" * 1000, "nested more than 64"),
        ("-" * 3999 + "x", "nested more than 64"),
        ("x^" * 1999 + "x", "nested more than 64"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"^fluid.potential: .*{message}"):
        read(text)


def test_text_is_never_run(tmp_path):
    trace = tmp_path / "trace"
    with pytest.raises(InputError, match="not allowed"):
        read(f"open({str(trace)!r}, 'w')")
    assert not trace.exists()


def test_a_long_sum_is_not_deep_and_holds_few_arrays():
    expression, x = read("+".join(f"{n}*x" for n in range(500))), np.ones(10_000)
    tracemalloc.start()
    total, peak = expression(x=x), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (total == sum(range(500))).all()
    assert peak < 20 * x.nbytes


@pytest.mark.parametrize(
    "text",
    [
        "tanh(" * limits.MAX_EXPRESSION_DEPTH + "x" + ")" * limits.MAX_EXPRESSION_DEPTH,
        "x" + "*x/x" * (limits.MAX_EXPRESSION_LENGTH // 4 - 1),
    ],
    ids=["deepest", "longest"],
)
def test_second_derivative_survives_pickling_at_the_limits(text):
    second = derivative(derivative(read(text), "x"), "x")
    values = pickle.loads(pickle.dumps(second))(x=X)
    assert np.isfinite(values).all()
    assert np.array_equal(values, second(x=X))


PIECES = [*"x1209e.+-*/^%()<>=&|,[]'\\ ", "1e999", " and ", "not ", "exp(", "where(", "min("]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_any_text_is_an_expression_or_an_input_error(text):
    try:
        expression = read(text)
    except InputError as error:
        assert str(error).startswith("fluid.potential: ")
    else:
        assert isinstance(expression, Expression)
        assert derivative(expression, "x")(x=X).shape == expression(x=X).shape == X.shape
