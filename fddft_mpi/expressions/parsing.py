"""Users' formulas. The text is parsed into a tree of allowed operations, and is never executed."""

import ast
import functools
import math
import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fddft_mpi import limits
from fddft_mpi.errors import InputError, suggestion


def _erf(x: Any) -> Any:
    return np.vectorize(math.erf, otypes=[float])(x)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: test(*operands) * 1.0


# name: (number of arguments, NumPy function)
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, getattr(np, name))
        for name in ["exp", "log", "sqrt", "abs", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor"]
    },
    "atan": (1, np.arctan),
    "erf": (1, _erf),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, np.where),
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    "==": _truth(np.equal),
}
_ALIASES = {"ln": "log", "arctan": "atan", "minimum": "min", "maximum": "max"}
_CONSTANTS = {"pi": math.pi, "e": math.e}
RESERVED = {*FUNCTIONS, *_ALIASES, *_CONSTANTS}  # names that users cannot give to anything else
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """An operation on operands, a variable (no operands), or a "number". Truth is 1 or 0."""

    operation: str
    operands: tuple["Expression", ...] = ()
    value: float = 0.0

    def nodes(self) -> list["Expression"]:
        """Each distinct node once, operands first. Derivatives share nodes, so this is no tree walk."""
        ordered: dict[Expression, None] = {}
        pending = [self]
        while pending:
            missing = [operand for operand in pending[-1].operands if operand not in ordered]
            if missing:
                pending.extend(reversed(missing))
            else:
                ordered[pending.pop()] = None
        return list(ordered)

    def uses(self, variable: str) -> bool:
        return any(node.operation == variable for node in self.nodes())

    @functools.cached_property
    def _program(self) -> list[tuple["Expression", Any, list["Expression"]]]:
        """Each node with its function, and the operands that it is the last to use."""
        nodes = self.nodes()
        last_use = {operand: node for node in nodes for operand in node.operands}
        return [
            (
                node,
                node.operands and (_OPERATORS.get(node.operation) or FUNCTIONS[node.operation][1]),
                [operand for operand in node.operands if last_use[operand] is node],
            )
            for node in nodes
        ]

    def __call__(self, **variables: Any) -> np.ndarray:
        values: dict[Expression, Any] = {}
        with np.errstate(all="ignore"):
            for node, function, spent in self._program:
                if function:
                    values[node] = function(*[values[operand] for operand in node.operands])
                    for operand in spent:  # or a long sum would hold a whole grid for each term
                        values.pop(operand, None)
                else:
                    values[node] = variables.get(node.operation, node.value)
        shape = np.broadcast_shapes(*map(np.shape, variables.values()))
        return np.array(np.broadcast_to(values[self], shape), float)

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat list, since pickle would recurse through a long sum or a derivative."""
        index = {node: position for position, node in enumerate(self.nodes())}
        return _rebuild, (
            [(node.operation, [index[one] for one in node.operands], node.value) for node in index],
        )


def _rebuild(steps: list[tuple[str, list[int], float]]) -> Expression:
    nodes: list[Expression] = []
    for operation, operands, value in steps:
        nodes.append(Expression(operation, tuple(nodes[position] for position in operands), value))
    return nodes[-1]


def number(value: float) -> Expression:
    return Expression("number", value=float(value))


def _as_node(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else number(value)


def apply(operation: str, *operands: Expression | float) -> Expression:
    """A new node, or its value if all its operands are numbers."""
    node = Expression(operation, tuple(map(_as_node, operands)))
    return number(float(node())) if all(one.operation == "number" for one in node.operands) else node


def substitute(expression: Expression, /, **values: Expression | float) -> Expression:
    """With these in the place of variables, and what is then constant worked out."""
    made: dict[Expression, Expression] = {}
    for node in expression.nodes():
        if node.operands:
            made[node] = apply(node.operation, *(made[operand] for operand in node.operands))
        else:
            made[node] = _as_node(values.get(node.operation, node))
    return made[expression]


class _Parser:
    def __init__(
        self, key: str, variables: Sequence[str], constants: Mapping[str, Expression | float]
    ) -> None:
        self.key, self.variables, self.constants = key, variables, constants

    def refuse(self, reason: str) -> InputError:
        return InputError(f"{self.key}: {reason}")

    def convert(self, node: ast.expr, depth: int) -> Expression:
        if depth > limits.MAX_EXPRESSION_DEPTH:
            raise self.too_deep()

        def inner(child: ast.expr) -> Expression:
            return self.convert(child, depth + 1)

        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return number(value if value <= sys.float_info.max else math.inf)
            case ast.Name(id=name):
                return self.name(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return inner(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return apply("*", -1.0, inner(node.operand))
            case ast.UnaryOp(op=ast.Not()):
                return apply("==", inner(node.operand), 0.0)
            case ast.BinOp(op=ast.Mod()):
                left, right = inner(node.left), inner(node.right)
                return apply("-", left, apply("*", right, apply("floor", apply("/", left, right))))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                if not (_is_test(node.left) and _is_test(node.right)):  # x > 1 & x < 2 means x > (1 & x) < 2
                    raise self.refuse("& and | need a bracketed test on each side, as in (x > 1) & (x < 2).")
                return _connect(isinstance(node.op, ast.BitAnd), [inner(node.left), inner(node.right)])
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return self.chain(node, depth)
            case ast.BoolOp():
                return _connect(isinstance(node.op, ast.And), [inner(value) for value in node.values])
            case ast.Compare():
                terms = [inner(term) for term in (node.left, *node.comparators)]
                return _connect(True, list(map(self.compare, node.ops, terms, terms[1:])))
            case ast.Tuple():
                raise self.refuse("a comma is not allowed here. Write numbers with a decimal point.")
            case ast.Call(
                func=ast.Attribute(value=ast.Name(id="np" | "numpy" | "math" as module), attr=name)
            ):
                raise self.refuse(f"{module}.{name} is not allowed. Leave out the prefix {module}.")
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self.call(_ALIASES.get(name, name), [inner(argument) for argument in node.args])
        raise self.refuse(
            "this is not allowed in an expression. Use numbers, + - * / ^ %, comparisons, "
            f"the variables {', '.join(self.variables)} and the functions {', '.join(FUNCTIONS)}."
        )

    def chain(self, node: ast.expr, depth: int) -> Expression:
        """Python nests a + b + c to the left, but to its writer that is one level."""
        steps = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            steps.append((_ARITHMETIC[type(node.op)], node.right))
            node = node.left
        result = self.convert(node, depth + 1)
        for operation, operand in reversed(steps):
            result = apply(operation, result, self.convert(operand, depth + 1))
        return result

    def too_deep(self) -> InputError:
        return self.refuse(
            f"the expression is nested more than {limits.MAX_EXPRESSION_DEPTH} deep. "
            "Simplify it, or give the values in a file."
        )

    def name(self, name: str) -> Expression:
        if name in self.variables:
            return Expression(name)
        if name in self.constants:
            return _as_node(self.constants[name])
        raise self.refuse(
            f"the name {name} is not allowed. Use {', '.join([*self.variables, *self.constants])}."
        )

    def call(self, name: str, arguments: list[Expression]) -> Expression:
        if name not in FUNCTIONS:
            raise self.refuse(f"the function {name} is not allowed. {suggestion(name, FUNCTIONS)}")
        if len(arguments) != FUNCTIONS[name][0]:
            raise self.refuse(
                f"{name} takes {FUNCTIONS[name][0]} argument(s), not {len(arguments)}. Check its commas."
            )
        return apply(name, *arguments)

    def compare(self, test: ast.cmpop, left: Expression, right: Expression) -> Expression:
        match test:
            case ast.Lt() | ast.LtE():
                return apply("<" if isinstance(test, ast.Lt) else "<=", left, right)
            case ast.Gt() | ast.GtE():
                return apply("<" if isinstance(test, ast.Gt) else "<=", right, left)
            case ast.Eq():
                return apply("==", left, right)
            case ast.NotEq():
                return apply("-", 1.0, apply("==", left, right))
        raise self.refuse("this comparison is not allowed. Use <, <=, >, >=, == or !=.")


def _is_test(node: ast.expr) -> bool:
    joins = isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Not)
    return joins or isinstance(node, ast.Compare | ast.BoolOp)


def _connect(needs_all: bool, tests: list[Expression]) -> Expression:
    if len(tests) == 1:
        return tests[0]
    half = len(tests) // 2
    sides = [
        apply("<", 0.0, apply("abs", _connect(needs_all, part))) for part in (tests[:half], tests[half:])
    ]
    return apply("min" if needs_all else "max", *sides)


def parse(
    text: str | float, key: str, variables: Sequence[str], /, **constants: Expression | float
) -> Expression:
    """The expression in `text`. Messages name `key`."""
    if not isinstance(text, str):
        return number(text)
    parser = _Parser(key, variables, {**_CONSTANTS, **constants})
    if len(text) > limits.MAX_EXPRESSION_LENGTH:
        raise parser.refuse(
            f"the expression is too long: the limit is {limits.MAX_EXPRESSION_LENGTH} characters. "
            "Give the values in a file."
        )
    if re.search(r"\.(csv|tsv|txt|dat|xvg|npy|nc|h5|hdf5)$", text, re.IGNORECASE):
        raise parser.refuse(f'a file name is not an expression. Write {{ file = "{text[:80]}" }}.')
    if "#" in text:
        raise parser.refuse("# is not allowed in an expression. Put the comment outside the quotes.")
    source = " ".join(re.sub("[−–]", "-", text).replace("^", "**").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except (RecursionError, MemoryError):
        raise parser.too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise parser.too_deep() from None
        raise parser.refuse(
            f"{text[:80]!r} is not an expression. Check its brackets, and write products with *, as in 2*x."
        ) from None
    return parser.convert(tree.body, 0)
