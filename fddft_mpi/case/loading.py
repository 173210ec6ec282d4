"""Finds and reads a case: a preset, a TOML file, or the case inside a results file."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fddft_mpi.case import states
from fddft_mpi.case.case import Case, with_changes
from fddft_mpi.case.presets import preset_names, preset_text
from fddft_mpi.case.releases import spelt_out
from fddft_mpi.case.schema import Settings
from fddft_mpi.case.validation import validate
from fddft_mpi.errors import InputError, suggestion
from fddft_mpi.readers.text import is_file, read_text

CaseSource = str | os.PathLike[str] | Mapping[str, Any]


def _remedy(fault: str, line: str) -> str:
    if fault.startswith("Cannot"):
        return "Give each key and each section once."
    if "\\" in line:
        return "Write paths with /."
    if not line:
        return "Check that every key has a value, and that quotes and brackets are closed."
    return "Write [section] or key = value, with text in straight quotes and numbers such as 0.5."


def parse_toml(text: str, source: object) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} is nested too deeply to be a case.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        quoted = f" The line is {line[:80]!r}." if line else ""
        raise InputError(
            f"{source} is not valid TOML: {error}.{quoted} {_remedy(str(error), line)}"
        ) from None


def stored_case(attributes: Mapping[str, Any], source: object) -> Mapping[str, Any]:
    """The sections of the case in the attributes of a results file."""
    return spelt_out(parse_toml(str(attributes["case"]), source), attributes.get("format_version", 1))


def stored_settings(attributes: Mapping[str, Any], source: object) -> Settings:
    data = stored_case(attributes, source)
    return validate(with_changes(data, states.stand_ins(data)))


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """KEY=VALUE, where VALUE is TOML or else plain text. An empty VALUE restores the default."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(f"--set {assignment} needs the form KEY=VALUE, as in --set time.end=100.")
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(
                f"--set {key}: {text[:80]} is not a TOML list or table. Close its brackets, and keep the "
                """shell from taking its quotes, as in --set 'initial.density={file="a.csv"}'."""
            ) from None
        value = float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) else text or None
    return key, value


def _sections_of(path: Path) -> Mapping[str, Any]:
    import h5py

    if not (path.is_file() and os.access(path, os.R_OK) and h5py.is_hdf5(path)):
        # A case that was copied from the manual may have its code fence around it.
        return parse_toml(re.sub(r"(?m)^```\w* *$", "", read_text(path)), path)
    try:
        with h5py.File(path, "r", locking=False) as results:
            return stored_case(results.attrs, path)
    except (OSError, KeyError):
        raise InputError(f"{path} holds no case. Give a TOML file, a preset or a results file.") from None


def read_case(source: CaseSource, changes: Mapping[str, Any], remembered: Settings | None = None) -> Case:
    """`remembered` supplies the fields whose files are gone."""
    folder = Path.cwd()
    data: Mapping[str, Any]
    if isinstance(source, Mapping):
        data = with_changes({}, source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"A case is a preset's name, a path or a dictionary, not {type(source).__name__}.")
    elif is_file(path := Path(source)):
        data, folder = _sections_of(path), path.absolute().parent
    elif str(source) in preset_names():
        data = parse_toml(preset_text(str(source)), source)
    else:
        raise InputError(
            f"{source} is neither a case file nor a preset. {suggestion(str(source), preset_names())}"
        )
    return Case(with_changes(data, changes), folder, remembered)


def load_case(source: CaseSource = "ideal-gas") -> Case:
    """The case of a preset's name, a TOML file, an earlier results file, or a dictionary of sections."""
    return read_case(source, {})
