"""Atom types become the species of a mixture."""

import json
from pathlib import Path

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.cases import plan_of
from tests.workflows.lammps.dumps import frame, still, write

MIXTURE = """
grid = { cells = 4, length = 8.0 }
species = { b = { density = 1.0 }, a = { density = 2.0, potential = "0.1*x" } }
pair.a.b = { model = "gaussian-core", epsilon = 0.3 }
observables.overlap = { integral = "a*b" }
time = { end = 2.0, step = 0.1, sample_every = 1.0 }
"""
ROWS = ["1 Ar 0.5", "2 Kr 0.7", "2 Kr 1.0", "2 Kr 7.0", "1 Ar 4.5"]
COLUMNS = "type element x"


@pytest.fixture
def importer(importer):
    Path("case.toml").write_text(MIXTURE)
    still("two.dump", ROWS, columns=COLUMNS)
    still("three.dump", [*ROWS, "3 Xe 2.5"], columns=COLUMNS)
    return importer


def types(*words):
    return [f"--type={word}" for word in words]


@pytest.mark.parametrize(
    ("dump", "words", "counts"),
    [
        ("two.dump", [], [[1, 0, 1, 0], [2, 0, 0, 1]]),
        ("two.dump", ["a=1", "b=2"], [[2, 0, 0, 1], [1, 0, 1, 0]]),
        ("three.dump", ["_=3"], [[1, 0, 1, 0], [2, 0, 0, 1]]),
        ("three.dump", ["b = 1, 3", "a=2"], [[1, 1, 1, 0], [2, 0, 0, 1]]),
        ("three.dump", ["b=Xe", "a=Kr", "a=Ar"], [[0, 1, 0, 0], [3, 0, 1, 1]]),
    ],
)
def test_each_species_counts_its_types(importer, dump, words, counts):
    results, density = importer(dump, *types(*words)), np.divide(counts, 2)
    np.testing.assert_array_equal(results["density_mean"], [density] * 3)
    np.testing.assert_array_equal(results["particles_mean"], [np.sum(counts, axis=1)] * 3)
    np.testing.assert_allclose(results["overlap_mean"], 2 * density[0] @ density[1])
    mixture = plan_of(fd.load_case("case.toml")).mixture
    np.testing.assert_allclose(results["free_energy_mean"], mixture.free_energy(density, 0.0))


def test_a_passage_is_watched_between_samples_in_a_mixture_without_a_free_energy(importer):
    write("meet.dump", *(frame(step, ["1 1.0", f"2 {7 - step / 2}"], "type x") for step in range(21)))
    passage = {
        "statistics__first_passage__observable": "overlap",
        "statistics__first_passage__threshold": 0.1,
    }
    results = importer("meet.dump", pair__a__b__reciprocal="false", **passage)
    assert results["first_passage_time"] == pytest.approx([1.1])
    assert "free_energy_mean" not in results


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["three.dump"], "three.dump, line 15: this atom has type 3, which belongs to no species"),
        (["late.dump"], "late.dump, line 43: this atom has type 3"),
        (["two.dump", *types("a=1,4", "b=2")], "No atom has type 4. Check --type: the dumps have 1, 2."),
        (
            ["one.dump"],
            "No atom has type 2. Check --type: the dumps have 1. The species have the types b=1 a=2.",
        ),
        (["bare.dump"], "there is no column type. Add it to the dump, since it tells the species apart."),
        (["named.dump"], "Or use the names in element, as in --type b=NAME."),
        (["two.dump", *types("1")], "--type '1' must give a species and its atom types"),
        (["two.dump", *types("aa=1")], "--type names 'aa', which is not in [species]. Did you mean a?"),
        (["two.dump", *types("a=1,2")], "The species b has no atom type"),
        (["two.dump", *types("a=1,2", "b=2")], "gives type 2 to both a and b"),
        (["two.dump", *types("a=1"), "--case", "single.toml"], "Only a case with [species] takes a name"),
    ],
)
def test_a_mapping_that_does_not_fit_is_refused(importer, arguments, message):
    write("late.dump", *(frame(step, ROWS + ["3 Xe 1"] * (step == 20), COLUMNS) for step in (0, 10, 20)))
    still("one.dump", ROWS[:1], columns=COLUMNS)
    still("bare.dump", [1.0])
    still("named.dump", ["Ar 1.0"], columns="element x")
    Path("single.toml").write_text(
        "grid = { cells = 4, length = 8.0 }\ninitial.density = 1.0\ntime.end = 2.0"
    )
    assert message in importer.refusal(*arguments)
    assert not Path("out.h5").exists()


def test_the_file_keeps_the_mapping(importer):
    still("more.dump", ROWS[:2], columns=COLUMNS)
    assert json.loads(importer("two.dump").attrs["atom_types"]) == {"b": ["1"], "a": ["2"]}
    assert importer.status("two.dump", *types("a=2", "b=1")) == 0
    assert "nothing to do" in importer.out
    assert "holds atoms of types b=1 a=2" in importer.refusal("two.dump", "more.dump", *types("a=1", "b=2"))

    case = fd.load_case("case.toml").replace({"ensemble.first": 1})
    fd.import_lammps("more.dump", case, "swapped.h5", types={"a": 1, "b": [2]}, quiet=True)
    with pytest.raises(fd.InputError, match="holds atoms of types b=2 a=1"):
        fd.merge(["out.h5", "swapped.h5"], "merged.h5")
    fd.import_lammps("more.dump", case, "alike.h5", quiet=True)
    merged = fd.merge(["out.h5", "alike.h5"], "merged.h5")
    extended = fd.import_lammps(["two.dump", "more.dump"], "case.toml", "out.h5", separate=True, quiet=True)
    for results in (merged, extended):
        np.testing.assert_array_equal(results["particles_mean"][0], [1.5, 2.0])
