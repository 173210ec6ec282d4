"""Teaches numba the structs of `simd.structs`. A kernel gets one pointer, and counts no references."""

import functools
from collections.abc import Callable
from typing import Any, get_args

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from fddft_mpi.simd.compiling import callback
from fddft_mpi.simd.structs import CLASSES, Generator, Pass, Passes

_DOUBLES = types.CPointer(types.float64)


class StructType(types.Type):
    @property
    def generator(self) -> Any:
        return types.int64(self, types.CPointer(types.float32), *[types.int64] * 6)

    def field(self, name: str) -> Any:
        annotation = CLASSES[self.name].__annotations__[name]
        if annotation in (int, float, Pass):
            return types.float64 if annotation is float else types.int64
        if isinstance(annotation, type):
            return type_of(annotation)
        if annotation == Generator:
            return types.ExternalFunctionPointer(self.generator, get_pointer=id)
        return types.CPointer(
            types.int64 if annotation == Passes else getattr(types, get_args(annotation)[1])
        )


register_model(StructType)(models.OpaqueModel)


@functools.cache
def type_of(struct: type) -> StructType:
    return StructType(f"{struct.__module__}.{struct.__name__}")


def compiled_pass(function: Callable[..., int], struct: type) -> int:
    signature = types.int64(type_of(struct), _DOUBLES, _DOUBLES, types.float64, types.float64)
    return int(callback(function, signature).address)


def compiled_generator(function: Callable[..., int], struct: type) -> int:
    return int(callback(function, type_of(struct).generator).address)


@intrinsic
def run(_typing: Any, bound: Any, source: Any, target: Any, h: Any, t: Any) -> Any:
    """Call a `Pass` on its own struct."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        word, anything = ir.IntType(64), ir.IntType(8).as_pointer()
        record = builder.inttoptr(values[0], word.as_pointer())
        code, struct = (builder.load(builder.gep(record, [word(place)])) for place in range(2))
        kind = ir.FunctionType(word, [anything, *(value.type for value in values[1:])])
        return builder.call(
            builder.inttoptr(code, kind.as_pointer()), [builder.inttoptr(struct, anything), *values[1:]]
        )

    return types.int64(types.int64, _DOUBLES, _DOUBLES, types.float64, types.float64), emit


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.field(name) if name in CLASSES[struct.name]._places else None


@lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, struct: StructType, value: Any, name: str) -> Any:
    place = builder.gep(value, [ir.IntType(64)(8 * CLASSES[struct.name]._places[name])])
    kind = struct.field(name)
    field = builder.load(builder.bitcast(place, context.get_value_type(kind).as_pointer()))
    # Kernels never write a field, so LLVM may lift the read out of their loops.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


@unbox(StructType)
def _unbox(_struct: StructType, instance: Any, api: Any) -> Any:
    address = api.pyapi.object_getattr_string(instance, "address")
    value = api.pyapi.long_as_voidptr(address)
    api.pyapi.decref(address)
    return NativeValue(value)
