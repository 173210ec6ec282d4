"""C structs that Python fills and kernels read, declared as annotated classes, and the passes bound to them.

A *pass* is a function `(s, source, target, h, t)` that gives 0 for success. `s` is its own struct, which holds
all that it may touch. Whoever calls it holds only a `Pass`, so each compiles once, however schemes combine them.
This module does not load numba until a struct is used.
"""

import ctypes
import importlib
import types
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeAlias, get_args

import numpy as np

Doubles: TypeAlias = Annotated[Any, "float64"]
Singles: TypeAlias = Annotated[Any, "float32"]
Integers: TypeAlias = Annotated[Any, "int64"]
Unsigned: TypeAlias = Annotated[Any, "uint32"]
Bytes: TypeAlias = Annotated[Any, "uint8"]
Pass: TypeAlias = Annotated[Any, "pass"]  # a `BoundPass` for `run`, or 0 for none
Passes: TypeAlias = Annotated[Any, "passes"]
# (struct, target, count, step, axis, first slot, purpose, node) -> 0.
Generator: TypeAlias = Annotated[Any, "generator"]
_Machine = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_double, ctypes.c_double)
CLASSES: dict[str, type["Struct"]] = {}


class _LazyModule(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self.__name__), name)


def lazy_module(name: str) -> Any:
    """For a file that holds a kernel beside keys, which must be checked before numba has taken its time to load."""
    return _LazyModule(name)


_numba = lazy_module("fddft_mpi.simd.struct_types")


class Struct:
    """Every field is eight bytes, and zero until it is set. Another struct is held by its address."""

    _places: ClassVar[dict[str, int]]
    address: int

    def __init_subclass__(cls) -> None:
        CLASSES[f"{cls.__module__}.{cls.__name__}"] = cls
        cls._places = {name: place for place, name in enumerate(cls.__annotations__)}

    def __init__(self, **fields: Any) -> None:
        words = np.zeros(len(self._places), np.int64)
        vars(self).update(dict.fromkeys(self._places, 0), _words=words, address=words.ctypes.data)
        vars(self)["_numba_type_"] = _numba.type_of(type(self))
        for name, value in fields.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        annotation = type(self).__annotations__[name]
        if annotation is int:
            word = int(value)
        elif annotation is float:
            word = int(np.float64(value).view(np.int64))
        elif isinstance(annotation, type) or annotation == Pass:
            word = value.address if value else 0
        elif annotation == Passes:
            vars(self)[f"_{name}"] = addresses = np.array([one.address for one in value], np.int64)
            word = addresses.ctypes.data
        elif annotation == Generator:
            word = _numba.compiled_generator(value, type(self))
        else:
            value = np.ascontiguousarray(value, get_args(annotation)[1])
            word = value.ctypes.data
        vars(self)["_words"][self._places[name]] = word
        vars(self)[name] = value


class BoundPass:
    """A pass with its struct. Making one compiles the pass, or loads it from the cache."""

    def __init__(self, function: Callable[..., int], struct: Struct | None = None) -> None:
        self.function, self.struct = function, struct
        if struct is None:
            self._machine = _Machine(function)
        else:
            self._machine = _Machine(_numba.compiled_pass(function, type(struct)))
        code = ctypes.cast(self._machine, ctypes.c_void_p).value
        self._words = np.array([code, struct.address if struct else 0], np.int64)
        self.address = self._words.ctypes.data

    def __call__(self, source: np.ndarray, target: np.ndarray, h: float = 0.0, t: float = 0.0) -> int:
        return int(self._machine(int(self._words[1]), source.ctypes.data, target.ctypes.data, h, t))


def python_pass(
    work: Callable[[np.ndarray, np.ndarray, float], None], size: int, faults: list[BaseException]
) -> BoundPass:
    """An exception cannot cross the kernels. It is kept in `faults`, and NaN ends the step."""
    array = ctypes.c_double * size

    def call(_struct: int, source: int, target: int, _h: float, t: float) -> int:
        out = np.ctypeslib.as_array(array.from_address(target))
        try:
            work(np.ctypeslib.as_array(array.from_address(source)), out, t)
        except BaseException as fault:
            faults.append(fault)
            out[:] = np.nan
        return 0

    return BoundPass(call)
