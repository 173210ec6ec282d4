"""A numba type for vectors of 16 numbers, with NumPy's operators.

LLVM maps it to AVX-512, AVX2 or NEON. Every operation is exactly rounded, so results do not depend on
which. A scalar beside a vector takes the vector's type.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

Vector: TypeAlias = Any

INT32 = ir.IntType(32)
_PURE = frozenset({"readnone", "nounwind", "willreturn"})


class VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"vector({element})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


_MASK = VectorType(types.boolean)


def _lanes(numbers: Any) -> Any:
    return ir.Constant(ir.VectorType(INT32, WIDTH), list(numbers))


def as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: VectorType) -> Any:
    if isinstance(kind, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, kind, vector.element), INT32(0))
    return builder.shuffle_vector(one, empty, _lanes([0] * WIDTH))


def _common(*kinds: Any) -> VectorType | None:
    """The one vector type among `kinds`, if the rest are numbers."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    vector = vectors.pop() if len(vectors) == 1 else None
    return vector if isinstance(vector, VectorType) else None


def _operands(context: Any, builder: Any, values: Any, kinds: Any, vector: Any) -> list[Any]:
    return [as_vector(context, builder, *pair, vector) for pair in zip(values, kinds, strict=True)]


def call_llvm(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, _element: Any, *values: Any) -> Any:
        kind = values[0].type
        return call_llvm(builder, f"llvm.{name}.v{WIDTH}{kind.element.intrinsic_name}", kind, *values)

    return emit


def _instruction(real: str, signed: str, unsigned: str | None = None) -> Callable[..., Any]:
    def emit(builder: Any, element: Any, *values: Any) -> Any:
        if isinstance(element, types.Float):
            return getattr(builder, real)(*values)
        return getattr(builder, signed if getattr(element, "signed", True) else unsigned or signed)(*values)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, element: Any, left: Any, right: Any) -> Any:
        if isinstance(element, types.Float):
            return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, left, right)
        return (builder.icmp_signed if element.signed else builder.icmp_unsigned)(symbol, left, right)

    return emit


def _choice(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, element: Any, left: Any, right: Any) -> Any:
        return builder.select(_comparison(symbol)(builder, element, left, right), left, right)

    return emit


def _define(function: Any, arity: int, emit: Callable[..., Any], returns: Any = None) -> None:
    def result(*kinds: Any) -> Any:
        vector = _common(*kinds)
        return vector and (returns or vector)

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b), 3: lambda a, b, c: result(a, b, c)}
    type_callable(function)(lambda _context: typers[arity])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector: Any = _common(*signature.args)
        return emit(builder, vector.element, *_operands(context, builder, values, signature.args, vector))

    for pattern in range(1, 2**arity):
        kinds = [VectorType if pattern >> place & 1 else types.Number for place in range(arity)]
        lower_builtin(function, *kinds)(lower)


def _function(name: str, arity: int, emit: Callable[..., Any]) -> Callable[..., Vector]:
    def function(*_operands: Vector) -> Vector:
        raise TypeError(f"{name} works in compiled code only")

    function.__name__ = function.__qualname__ = name
    _define(function, arity, emit)
    return function


for _name, _emit in {
    "add": _instruction("fadd", "add"),
    "sub": _instruction("fsub", "sub"),
    "mul": _instruction("fmul", "mul"),
    "truediv": _instruction("fdiv", ""),
    "and": _instruction("", "and_"),
    "or": _instruction("", "or_"),
    "xor": _instruction("", "xor"),
    "lshift": _instruction("", "shl"),
    "rshift": _instruction("", "ashr", "lshr"),
}.items():
    _define(getattr(operator, f"__{_name}__"), 2, _emit)
    _define(getattr(operator, f"__i{_name}__"), 2, _emit)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), 2, _comparison(_symbol), _MASK)
_define(operator.neg, 1, _instruction("fneg", ""))
_define(operator.invert, 1, _instruction("", "not_"))
_define(abs, 1, _llvm("fabs"))

sqrt = _function("sqrt", 1, _llvm("sqrt"))
fma = _function("fma", 3, _llvm("fma"))
# Both give their second argument where either is NaN, as the x86 instructions do.
minimum = _function("minimum", 2, _choice("<"))
maximum = _function("maximum", 2, _choice(">"))


@intrinsic
def where(_typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    vector = _common(yes, no) or VectorType(types.float64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, values[1:], signature.args[1:], vector))

    return vector(mask, yes, no), emit


@intrinsic
def splat(_typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    vector = VectorType(number)
    return vector(number), lambda context, builder, _, values: as_vector(
        context, builder, values[0], number, vector
    )


@intrinsic
def pinned(_typing: Any, number: Any, like: Any) -> Any:
    """A constant as a vector that stays in a register. LLVM would fetch it, and its address, on every turn."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value, word = (
            context.cast(builder, values[0], number, like.element),
            ir.IntType(like.element.bitwidth),
        )
        identity = ir.InlineAsm(ir.FunctionType(word, [word]), "", "=r,0")
        hidden = builder.call(identity, [builder.bitcast(value, word)])
        hidden.attributes._known = _PURE
        for attribute in _PURE:
            hidden.attributes.add(attribute)
        return as_vector(context, builder, builder.bitcast(hidden, value.type), like.element, like)

    return like(number, like), emit


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """0, 1, ..., 15."""
    vector = VectorType(types.int64)
    return vector(), lambda context, *_: ir.Constant(context.get_value_type(vector), list(range(WIDTH)))


@intrinsic
def bit_set(_typing: Any, mask: Any) -> Any:
    """An integer with one bit for each lane of the mask."""
    return types.int64(mask), lambda _context, builder, _, values: builder.zext(
        builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64)
    )


@intrinsic
def lanes_of(_typing: Any, bits: Any) -> Any:
    """The inverse of `bit_set`."""
    return _MASK(types.int64), lambda context, builder, _, values: builder.bitcast(
        builder.trunc(values[0], ir.IntType(WIDTH)), context.get_value_type(_MASK)
    )


@intrinsic
def first_lane(_typing: Any, bits: Any) -> Any:
    """Of a bit set that is not empty."""
    return types.int64(types.int64), lambda _context, builder, _, values: builder.cttz(
        values[0], cgutils.true_bit
    )


@intrinsic
def lane_total(_typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _context, builder, _, values: builder.ctpop(values[0])


@intrinsic
def cast(_typing: Any, vector: Any, dtype: Any) -> Any:
    """Like `astype`, between floats, between integers, or from signed integers to floats."""
    source, target = vector.element, dtype.instance_type
    wider = target.bitwidth > source.bitwidth
    if source == target:
        name = "bitcast"
    elif isinstance(source, types.Float):
        name = "fpext" if wider else "fptrunc"
    elif isinstance(target, types.Float):
        name = "sitofp"
    else:
        name = "zext" if wider else "trunc"
    return VectorType(target)(vector, dtype), lambda context, builder, signature, values: getattr(
        builder, name
    )(values[0], context.get_value_type(signature.return_type))


@intrinsic
def view(_typing: Any, vector: Any, dtype: Any) -> Any:
    """The same bits, read as another type of the same size."""
    result = VectorType(dtype.instance_type)
    return result(vector, dtype), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(result)
    )


def _shuffle(*patterns: list[int]) -> Any:
    @intrinsic
    def shuffle(_typing: Any, first: Any, second: Any) -> Any:
        pair = types.UniTuple(first, 2)
        return pair(first, second), lambda context, builder, _, values: context.make_tuple(
            builder, pair, [builder.shuffle_vector(*values, _lanes(pattern)) for pattern in patterns]
        )

    return shuffle


_ALTERNATING = [lane // 2 + lane % 2 * WIDTH for lane in range(2 * WIDTH)]
interleave = _shuffle(_ALTERNATING[:WIDTH], _ALTERNATING[WIDTH:])
deinterleave = _shuffle(list(range(0, 2 * WIDTH, 2)), list(range(1, 2 * WIDTH, 2)))


@intrinsic
def lane(_typing: Any, vector: Any, index: Any) -> Any:
    return vector.element(vector, types.int64), lambda _context, builder, _, values: builder.extract_element(
        *values
    )


@intrinsic(prefer_literal=True)
def libm(_typing: Any, name: Any, vector: Any) -> Any:
    """Call a function of the C maths library on each lane in turn."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        result = values[1]
        for index in map(INT32, range(WIDTH)):
            value = builder.extract_element(values[1], index)
            result = builder.insert_element(
                result, call_llvm(builder, name.literal_value, value.type, value), index
            )
        return result

    return vector(name, vector), emit
