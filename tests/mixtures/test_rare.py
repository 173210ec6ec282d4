"""The file of `rare` for a mixture."""

import pytest
import xarray

import fddft_mpi as fd
from tests.support.checks import assert_same_bits
from tests.support.rare import split, split_and_stop
from tests.support.reactions import reacting


def _case(**keys):
    own = {
        "cells": 4,
        "step": 0.05,
        "end": 3.0,
        "sample_every": 0.25,
        "observables": {"n": {"integral": "b"}},
    }
    own["first_passage"] = {"observable": "n", "threshold": 40.5}
    return reacting({"a -> b": 0.5, "b -> a": 1.0}, {"a": 16.0, "b": 7.0}, **own | keys)


def test_it_has_species_resumes_merges_and_is_drawn(fddft, tmp_path):
    whole = split(_case(), tmp_path / "whole.h5")
    with xarray.open_dataset(whole.path, engine="h5netcdf") as data:
        assert list(data["species"].values) == ["a", "b"]
        assert data["path_density"].dims == ("path", "time", "species", "x")
        assert data["barrier_density"].dims == ("species", "x")
        assert data["density_mean"].sel(species="b")[0].values.tolist() == [7.0] * 4
        xarray.testing.assert_allclose(
            data["path_density"].sel(species="b", drop=True).sum("x", skipna=False), data["path_progress"]
        )
    split_and_stop(_case(), tmp_path / "stopped.h5", spans=17)
    assert_same_bits(split(_case(), tmp_path / "stopped.h5"), whole)
    parts = [split(_case(first=n), tmp_path / f"{n}.h5", repeats=4, is_part=True).path for n in (0, 4)]
    assert_same_bits(fd.merge(parts, tmp_path / "merged.h5"), whole)
    assert "2 species" in fddft("info", "whole.h5")[1]
    assert fddft("plot", "whole.h5", "-o", "plots")[0] == 0
    assert {"paths-b.png", "barrier-top-a.png"} <= {path.name for path in (tmp_path / "plots").iterdir()}


def test_it_has_no_nucleus_and_needs_steady_forces(tmp_path):
    with pytest.raises(fd.InputError, match="only for a fluid of one species"):
        split(_case(), tmp_path / "rare.h5", progress="nucleus")
    with pytest.raises(fd.InputError, match="steady rate"):
        split(_case(force="sin(t)"), tmp_path / "rare.h5")
