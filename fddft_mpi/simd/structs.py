"""C structs that Python fills and kernels read, declared as annotated classes.

A kernel gets one pointer, however many arrays the struct holds, and counts no references.
"""

import ctypes
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeAlias, get_args

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from fddft_mpi.simd.compiling import callback

Doubles: TypeAlias = Annotated[Any, "float64"]
Singles: TypeAlias = Annotated[Any, "float32"]
Integers: TypeAlias = Annotated[Any, "int64"]
Unsigned: TypeAlias = Annotated[Any, "uint32"]
Bytes: TypeAlias = Annotated[Any, "uint8"]
# (struct, source, target, step, time) -> 0 for success. Compiled, or a Python function in a `PythonPass`.
Pass: TypeAlias = Annotated[Any, "pass"]
# (struct, target, count, step, axis, first slot, purpose, node) -> 0.
Generator: TypeAlias = Annotated[Any, "generator"]

PythonPass = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_double, ctypes.c_double)

_CLASSES: dict[str, type["Struct"]] = {}


class StructType(types.Type):
    def signature(self, annotation: Any) -> Any:
        if annotation == Generator:
            return types.int64(self, types.CPointer(types.float32), *[types.int64] * 6)
        doubles = types.CPointer(types.float64)
        return types.int64(self, doubles, doubles, types.float64, types.float64)

    def field(self, name: str) -> Any:
        annotation = _CLASSES[self.name].__annotations__[name]
        if annotation in (int, float):
            return types.int64 if annotation is int else types.float64
        if isinstance(annotation, type):
            return annotation._numba_type_  # type: ignore[attr-defined]
        if annotation in (Pass, Generator):
            return types.ExternalFunctionPointer(self.signature(annotation), get_pointer=id)
        return types.CPointer(getattr(types, get_args(annotation)[1]))


register_model(StructType)(models.OpaqueModel)


class Struct:
    """Every field is eight bytes, and zero until it is set. Another struct is held by its address."""

    _numba_type_: ClassVar[StructType]
    _places: ClassVar[dict[str, int]]

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls
        cls._numba_type_ = StructType(cls.__name__)
        cls._places = {name: place for place, name in enumerate(cls.__annotations__)}

    def __init__(self) -> None:
        words = np.zeros(len(self._places), np.int64)
        vars(self).update(dict.fromkeys(self._places, 0), _words=words, address=words.ctypes.data)

    def __setattr__(self, name: str, value: Any) -> None:
        annotation = type(self).__annotations__[name]
        if annotation is int:
            word = int(value)
        elif annotation is float:
            word = int(np.float64(value).view(np.int64))
        elif isinstance(annotation, type):
            word = value.address
        elif annotation in (Pass, Generator):
            word = self._address_of(value, annotation)
        else:
            value = np.ascontiguousarray(value, get_args(annotation)[1])
            word = value.ctypes.data
        vars(self)["_words"][self._places[name]] = word
        vars(self)[name] = value

    def _address_of(self, function: Callable[..., int], annotation: Any) -> int:
        if isinstance(function, PythonPass):
            return ctypes.cast(function, ctypes.c_void_p).value or 0
        return int(callback(function, self._numba_type_.signature(annotation)).address)

    def call(self, function: Any, source: np.ndarray, target: np.ndarray, h: float, t: float) -> int:
        """Run one pass from Python."""
        compiled = PythonPass(self._address_of(function, Pass))
        return int(compiled(vars(self)["address"], source.ctypes.data, target.ctypes.data, h, t))


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.field(name) if name in _CLASSES[struct.name]._places else None


@lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, struct: StructType, value: Any, name: str) -> Any:
    place = builder.gep(value, [ir.IntType(64)(8 * _CLASSES[struct.name]._places[name])])
    field = builder.load(builder.bitcast(place, context.get_value_type(struct.field(name)).as_pointer()))
    # Kernels never write a field, so LLVM may lift the read out of their loops.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


@unbox(StructType)
def _unbox(_struct: StructType, instance: Any, api: Any) -> Any:
    address = api.pyapi.object_getattr_string(instance, "address")
    value = api.pyapi.long_as_voidptr(address)
    api.pyapi.decref(address)
    return NativeValue(value)
