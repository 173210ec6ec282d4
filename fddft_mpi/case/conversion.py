"""Turns plain data into `Settings`, key by key, or into one message that names the key and the remedy."""

import functools
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import msgspec
import msgspec.inspect as inspect

from fddft_mpi.case.schema import Settings, complete_schema
from fddft_mpi.errors import InputError, suggestion
from fddft_mpi.limits import LARGEST, SMALLEST

_MAY_BE_INFINITE = {"scheme.threshold", "output.checkpoint_every"}
_MAY_BE_TINY = {"time.step", "time.sample_every"}  # the limits on steps and samples bound them


@functools.cache
def _schema() -> inspect.Type:
    return inspect.type_info(complete_schema())


def _options(kind: inspect.Type) -> tuple[inspect.Type, ...]:
    return kind.types if isinstance(kind, inspect.UnionType) else (kind,)


def _fields(kind: inspect.Type) -> dict[str, inspect.Field]:
    tables = [option for option in _options(kind) if isinstance(option, inspect.StructType)]
    return {field.name: field for table in tables for field in table.fields}


def _entry_type(kind: inspect.Type) -> inspect.Type | None:
    """Of a table whose names the user chooses."""
    return next((one.value_type for one in _options(kind) if isinstance(one, inspect.DictType)), None)


def _describe(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.UnionType):
        options = [one for one in kind.types if not isinstance(one, inspect.NoneType)]
        if len(options) == 1 and isinstance(options[0], inspect.VarTupleType):
            return f"a list in brackets, each entry {_describe(options[0].item_type)}"
        return ", or ".join(map(_describe, options))
    if isinstance(kind, inspect.LiteralType):
        return "one of " + ", ".join(show(value) for value in kind.values)
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        words = {"above": kind.gt, "at least": kind.ge, "at most": kind.le}
        bounds = " and ".join(f"{word} {bound:g}" for word, bound in words.items() if bound is not None)
        return f"{'a whole' if isinstance(kind, inspect.IntType) else 'a'} number {bounds}".strip()
    if isinstance(kind, inspect.VarTupleType) and _fields(kind.item_type):
        return f"under headings in double brackets, each {_describe(kind.item_type)}"
    if isinstance(kind, inspect.DictType):
        return f"a table of names, each {_describe(kind.value_type)}"
    if isinstance(kind, inspect.StructType):
        return f"a table with keys from {', '.join(_fields(kind))}"
    return {inspect.BoolType: "true or false", inspect.StrType: "text in quotes"}.get(
        type(kind), "a list of such"
    )


def show(value: Any) -> str:
    """A value as it would be typed, cut short if it is long."""
    try:
        text = json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=repr)
    except ValueError:  # a whole number of thousands of digits
        return "too long to show"
    return text if len(text) <= 80 else f"{text[:77]}..."


def _refuse_unknown(key: str, name: str, siblings: Mapping[str, Any]) -> InputError:
    everywhere = [
        f"{section}.{one}" for section, field in _fields(_schema()).items() for one in _fields(field.type)
    ]
    elsewhere = [full for full in everywhere if full.endswith(f".{name}")]
    hint = suggestion(name.lower(), siblings).replace("mean ", f"mean {key.removesuffix(name)}")
    return InputError(f"Unknown key {key}. " + (f"Did you mean {elsewhere[0]}?" if elsewhere else hint))


def require_known(key: str) -> None:
    kind, prefix = _schema(), ""
    for name in key.split("."):
        if entries := _entry_type(kind):
            kind = entries
        elif name in (fields := _fields(kind)):
            kind = fields[name].type
        else:
            raise _refuse_unknown(prefix + name, name, fields or _fields(_schema()))
        prefix += f"{name}."


def _tidy_number(number: float, kind: inspect.Type, key: str) -> float:
    """Accepts 1e4 where a whole number is wanted."""
    options = _options(kind)
    if key in _MAY_BE_INFINITE and number > LARGEST:
        return math.inf
    if isinstance(number, float) and not math.isfinite(number):
        raise InputError(f"{key} is {number}. It must be a finite number.")
    whole = any(isinstance(option, inspect.IntType) for option in options)
    if abs(number) >= 2**63 if whole else abs(number) > LARGEST:
        raise InputError(f"{key} is too large. Keep its size below {'2^63' if whole else LARGEST}.")
    positive = any(isinstance(option, inspect.FloatType) and option.gt == 0 for option in options)
    if positive and 0 < number < SMALLEST and key not in _MAY_BE_TINY:
        raise InputError(f"{key} is too small. Keep it above {SMALLEST}, in other units if need be.")
    return int(number) if whole and number == int(number) else number


def _tidy(data: Any, kind: inspect.Type, key: str) -> Any:
    """Refuse unknown, missing and non-finite values."""
    fields, prefix = _fields(kind), f"{key}." if key else ""
    if isinstance(data, Mapping) and (entries := _entry_type(kind)):
        return {name: _entry(value, entries, prefix + name) for name, value in data.items()}
    if isinstance(data, list | tuple) and isinstance(kind, inspect.VarTupleType) and _fields(kind.item_type):
        return [_entry(item, kind.item_type, f"{prefix}{place}") for place, item in enumerate(data, 1)]
    if isinstance(data, Mapping) and fields:
        for name in data:
            if name not in fields:
                raise _refuse_unknown(f"{prefix}{name}", str(name), fields)
        tidy = {name: _tidy(value, fields[name].type, prefix + name) for name, value in data.items()}
        for name, field in fields.items():
            if field.required and name not in data:
                _tidy({}, field.type, prefix + name)
                raise InputError(f"{prefix}{name} is missing. Give it as {_describe(field.type)}.")
        return tidy
    if isinstance(data, list | tuple):
        return [_tidy(item, kind, key) for item in data]
    if isinstance(data, int | float) and not isinstance(data, bool):
        return _tidy_number(data, kind, key)
    if isinstance(data, str) and re.search("[\ud800-\udfff]", data):
        raise InputError(f"{key} holds bytes that are not text. Give it in UTF-8.")
    if not isinstance(data, str | bool | Mapping | None):  # msgspec would take an array for a table
        raise InputError(f"{key} is {show(data)}. It must be {_describe(kind)}.")
    return data


def _entry(data: Any, kind: inspect.Type, key: str) -> Any:
    """Of a table whose names the user chooses. msgspec's own message would not say which is at fault."""
    tidy = _tidy(data, kind, key)
    if not isinstance(tidy, Mapping) and not isinstance(kind, inspect.FloatType):
        raise InputError(f"{key} is {show(tidy)}. It must be {_describe(kind)}.")
    if isinstance(kind, inspect.StructType):
        _convert(tidy, kind, f"{key}.")
    return tidy


def _convert(data: Any, kind: Any, prefix: str = "") -> Any:
    try:
        return msgspec.convert(data, kind.cls)
    except msgspec.ValidationError as error:
        raise _explain(error, data, kind, prefix) from None


def _explain(error: msgspec.ValidationError, data: Any, kind: inspect.Type, prefix: str) -> InputError:
    found = re.search(r"at `\$\.([\w.]+)", str(error))
    if found is None:
        return InputError(f"The case cannot be read: {error}.")
    for name in found[1].split("."):
        kind, data = _fields(kind)[name].type, data[name]
    words = [str(v) for one in _options(kind) if isinstance(one, inspect.LiteralType) for v in one.values]
    hint = suggestion(data.lower(), words) if words and isinstance(data, str) else ""
    hint = f" {hint}" if hint.endswith("?") else ""
    if isinstance(data, str) and re.fullmatch(r"[-+]?\d[-+.\de]*|true|false", data):
        hint = " Leave out the quotes."
    return InputError(f"{prefix}{found[1]} is {show(data)}. It must be {_describe(kind)}.{hint}")


def default_of(key: str) -> Any:
    section, name = key.split(".")
    return _fields(_fields(_schema())[section].type)[name].default


def to_settings(data: Mapping[str, Any]) -> Settings:
    settings: Settings = _convert(_tidy(data, _schema(), ""), _schema())
    return settings
