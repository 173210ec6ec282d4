"""The cache is named by every file whose text reaches the machine code, so an edit never meets stale code."""

import ast
from pathlib import Path

import fddft_mpi
from fddft_mpi.simd.compiling import compiled_sources

PACKAGE = Path(fddft_mpi.__file__).parent


def is_compiled(function):
    decorated = {ast.unparse(one).rpartition(".")[2] for one in function.decorator_list}
    is_pass = [one.arg for one in function.args.args][-2:] == ["h", "t"]
    return is_pass or bool(decorated & {"inline", "routine", "kernel", "intrinsic"})


def file_of(module, name):
    path = PACKAGE.parent.joinpath(*module.split("."))
    return next(
        one
        for one in (
            path / f"{name}.py",
            path / name / "__init__.py",
            path.with_suffix(".py"),
            path / "__init__.py",
        )
        if one.exists()
    )


def test_every_compiled_function_and_all_that_it_names_is_covered():
    covered, needed = set(compiled_sources()), set()
    for file in PACKAGE.rglob("*.py"):
        tree = ast.parse(file.read_text())
        imports = [
            node
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fddft_mpi")
        ]
        homes = {
            one.asname or one.name: file_of(node.module, one.name) for node in imports for one in node.names
        }
        for function in (
            node for node in tree.body if isinstance(node, ast.FunctionDef) and is_compiled(node)
        ):
            names = {
                node.id for line in function.body for node in ast.walk(line) if isinstance(node, ast.Name)
            }
            needed |= {file, *(homes[name] for name in names & homes.keys())}
    assert len(needed) > 40
    assert needed - covered == set()
