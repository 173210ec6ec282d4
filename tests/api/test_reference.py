"""Holds the reference pages to the code."""

import dataclasses
import inspect
import pkgutil
import re

import pytest

import fddft_mpi as fd
from fddft_mpi.api.checking import Check
from fddft_mpi.api.showing import Plots
from fddft_mpi.cli import commands
from tests.support.processes import ROOT

PYTHON, COMMANDS = (
    (ROOT / "docs" / "reference" / f"{name}.md").read_text() for name in ("python", "commands")
)
FUNCTIONS = [name for name in fd.__all__ if inspect.isfunction(getattr(fd, name))]
COMMAND_NAMES = [module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__)]


def test_every_public_name_is_listed_and_no_other():
    assert [name for name in fd.__all__ if not re.search(rf"`fd\.{name}\b", PYTHON)] == []
    assert set(re.findall(r"\bfd\.(\w+)", PYTHON)) == set(fd.__all__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_listed_with_its_arguments_and_their_defaults(name):
    signature = inspect.signature(getattr(fd, name))
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    expected = str(inspect.Signature(bare)).replace("'", '"')
    assert f"`fd.{name}{expected}`" in PYTHON
    if "comm" in signature.parameters:
        described = re.findall(r"(?m)^    ([\w, ]+):", inspect.getdoc(getattr(fd, name)).split("Raises:")[0])
        assert ", ".join(described).split(", ") == list(signature.parameters)


@pytest.mark.parametrize("kind", [Check, Plots])
def test_what_the_functions_give_is_described(kind):
    names = [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]
    assert [name for name in names if f"`{name}`" not in PYTHON] == []


@pytest.mark.parametrize("name", COMMAND_NAMES)
def test_a_command_is_listed_with_its_options(fddft, capsys, name):
    with pytest.raises(SystemExit):
        fddft(name, "--help")
    options = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--help"}
    assert re.search(rf"\| \[?`\[?{name}\b", COMMANDS)
    assert [option for option in options if not re.search(rf"{option}(?![\w-])", COMMANDS)] == []
