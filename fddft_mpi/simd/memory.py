"""Raw pointers, and the vectors that they lead to. Nothing here checks a bound."""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.vectors import INT32, WIDTH, Vector, VectorType, as_vector, call_llvm

TILE = 8  # the side of the square that `transpose` turns
_CACHE_LINE = 64

Pointer: TypeAlias = Any


def aligned_zeros(count: int, dtype: Any = float) -> np.ndarray:
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype)


@intrinsic
def pointer(_typing: Any, array: Any) -> Any:
    """The first element of an array, which the caller keeps alive."""
    return types.CPointer(array.dtype)(
        array
    ), lambda context, builder, _, values: context.make_array(array)(context, builder, values[0]).data


@intrinsic
def shifted(_typing: Any, start: Any, count: Any) -> Any:
    """The pointer `count` elements on."""
    return start(start, types.int64), lambda _context, builder, _, values: builder.gep(values[0], values[1:])


def _address(context: Any, builder: Any, start: Any, values: Any) -> Any:
    vector = context.get_value_type(VectorType(start.dtype))
    return builder.bitcast(builder.gep(values[0], [values[1]]), vector.as_pointer())


@intrinsic
def load(_typing: Any, start: Any, index: Any) -> Any:
    """`start[index : index + 16]`, unchecked."""
    return VectorType(start.dtype)(start, types.int64), lambda context, builder, _, values: builder.load(
        _address(context, builder, start, values), align=1
    )


@intrinsic
def store(_typing: Any, start: Any, index: Any, vector: Any) -> Any:
    """`start[index : index + 16] = vector`, unchecked."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, start, values), align=1)
        return context.get_dummy_value()

    return types.none(start, types.int64, VectorType(start.dtype)), emit


@intrinsic
def prefetch(_typing: Any, start: Any, index: Any) -> Any:
    """Ask for the cache line of `start[index]`, which need not exist."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = builder.bitcast(builder.gep(values[0], [values[1]]), ir.IntType(8).as_pointer())
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(2), INT32(1))
        return context.get_dummy_value()

    return types.none(start, types.int64), emit


def _leading(context: Any, builder: Any, count: Any) -> Any:
    counts = VectorType(types.int64)
    numbers = ir.Constant(context.get_value_type(counts), list(range(WIDTH)))
    return builder.icmp_signed("<", numbers, as_vector(context, builder, count, types.int64, counts))


@intrinsic
def _masked_load(_typing: Any, start: Any, index: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, mask = context.get_value_type(signature.return_type), _leading(context, builder, values[2])
        name, address = (
            f"llvm.masked.load.v{WIDTH}{kind.element.intrinsic_name}.p0",
            _address(context, builder, start, values),
        )
        return call_llvm(builder, name, kind, address, INT32(1), mask, ir.Constant(kind, None))

    return VectorType(start.dtype)(start, types.int64, types.int64), emit


@intrinsic
def _masked_store(_typing: Any, start: Any, index: Any, vector: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        name, mask = (
            f"llvm.masked.store.v{WIDTH}{values[2].type.element.intrinsic_name}.p0",
            _leading(context, builder, values[3]),
        )
        call_llvm(
            builder,
            name,
            ir.VoidType(),
            values[2],
            _address(context, builder, start, values),
            INT32(1),
            mask,
        )
        return context.get_dummy_value()

    return types.none(start, types.int64, VectorType(start.dtype), types.int64), emit


@inline
def load_some(start: Pointer, index: int, count: int) -> Vector:
    """Like `load`, but reads only the first `count` lanes. The rest are zero."""
    return load(start, index) if count >= WIDTH else _masked_load(start, index, count)


@inline
def store_some(start: Pointer, index: int, vector: Vector, count: int) -> None:
    """Masks are slow without AVX-512, so a whole vector goes without one."""
    if count >= WIDTH:
        store(start, index, vector)
    else:
        _masked_store(start, index, vector, count)


@intrinsic
def transpose(_typing: Any, source: Any, source_rows: Any, target: Any, target_rows: Any) -> Any:
    """Turn a square of 8 × 8 numbers, given where its rows start. Target rows that start at −1 are left out."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        row_type = ir.VectorType(context.get_value_type(source.dtype), TILE)

        def row(array: Any, starts: Any, index: int) -> tuple[Any, Any]:
            start = builder.load(builder.gep(starts, [INT32(index)]))
            return start, builder.bitcast(builder.gep(array, [start]), row_type.as_pointer())

        rows = [builder.load(row(values[0], values[1], index)[1], align=1) for index in range(TILE)]
        for bit in (1, 2, 4):  # swap this bit of the row with that of the column
            mixed = []
            for index in range(TILE):
                picks = [(k & ~bit | index & bit) + TILE * bool(k & bit) for k in range(TILE)]
                pattern = ir.Constant(ir.VectorType(INT32, TILE), picks)
                mixed.append(builder.shuffle_vector(rows[index & ~bit], rows[index | bit], pattern))
            rows = mixed
        for index, turned in enumerate(rows):
            start, address = row(values[2], values[3], index)
            with builder.if_then(builder.icmp_signed(">=", start, start.type(0)), likely=True):
                builder.store(turned, address, align=1)
        return context.get_dummy_value()

    return types.none(source, source_rows, target, target_rows), emit


@intrinsic
def like(_typing: Any, vector: Any, start: Any) -> Any:
    """Doubles in the precision of what a pointer leads to."""
    result = VectorType(start.dtype)
    return result(vector, start), lambda context, builder, _, values: builder.fptrunc(
        values[0], context.get_value_type(result)
    )
