"""The limits that keep the code readable. import-linter holds the layers."""

import ast
import importlib
from pathlib import Path

import fddft_mpi
from fddft_mpi.simd.compiling import compiled_sources
from fddft_mpi.simd.structs import CLASSES

PACKAGE = Path(fddft_mpi.__file__).parent


def test_no_struct_has_more_than_40_fields():
    for file in compiled_sources():
        importlib.import_module(".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts))
    assert len(CLASSES) > 20
    assert [name for name, struct in CLASSES.items() if len(struct.__annotations__) > 40] == []


def test_no_folder_has_more_than_15_modules():
    folders = {file.parent for file in PACKAGE.rglob("*.py")}
    assert [folder for folder in folders if len(list(folder.glob("[!_]*.py"))) > 15] == []


def test_no_function_is_longer_than_a_screen():
    functions = {
        f"{file.name}: {node.name}": node.end_lineno - node.lineno
        for file in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.FunctionDef)
    }
    assert [name for name, lines in functions.items() if lines > 50] == []
