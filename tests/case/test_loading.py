"""Case files as editors save them, and --set."""

import re

import pytest

from fddft_mpi import InputError, load_case
from fddft_mpi.case.loading import parse_assignment
from fddft_mpi.case.presets import preset_text
from fddft_mpi.engines.registry import make_plan


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    text = "# 74 µm, café\n" + preset_text("double-well").replace("cells =", "cells\u00a0=")
    (tmp_path / "case.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_case(tmp_path / "case.toml").settings == load_case("double-well").settings


def test_a_case_in_its_code_fence(tmp_path):
    (tmp_path / "case.toml").write_text(f"```toml\n{preset_text('double-well')}```\n")
    assert load_case(tmp_path / "case.toml").settings == load_case("double-well").settings


def test_field_files_are_relative_to_the_case_file(tmp_path):
    (tmp_path / "rho.txt").write_text("1\n2\n")
    (tmp_path / "case.toml").write_text(
        'grid = { cells = 2, length = 2 }\ninitial.density.file = "rho.txt"\ntime.end = 1'
    )
    assert make_plan(load_case(tmp_path / "case.toml").settings).model.initial.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "grid.cells is missing"),
        ("[time]\nend = 0,5\n", "The line is 'end = 0,5'"),
        ("[fluid]\nmodel = “custom”\n", "straight quotes"),
        ("[time]\n[time]\n", "each section once"),
        ('file = "C:\\data.csv"\n', "Write paths with /"),
        ("a = [1,\n", "brackets are closed"),
        ("a = " + "[" * 2000, "nested too deeply"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_bad_case_files(tmp_path, text, message):
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(message)):
        load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("source", "message"),
    [("double_well", "Did you mean double-well"), (".", "neither"), ("a" * 300, "neither"), (3, "not int")],
)
def test_bad_sources(source, message):
    with pytest.raises(InputError, match=message):
        load_case(source)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("hybrid", "hybrid"),
        ('"no-flux"', "no-flux"),
        (" 1e4 ", 1e4),
        (".5", 0.5),
        ("true", True),
        ("[64,64]", [64, 64]),
        ("{density=0.5}", {"density": 0.5}),
        ("2*(x==1)", "2*(x==1)"),
        ("", None),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(f"a.b={text}") == ("a.b", value)


@pytest.mark.parametrize(
    ("text", "message"),
    [("time.end", "KEY=VALUE"), ("=1", "KEY=VALUE"), ("a=[64,64", "brackets"), ("a={file=v.csv}", "quotes")],
)
def test_bad_assignments(text, message):
    with pytest.raises(InputError, match=message):
        parse_assignment(text)
