"""What a merge keeps of its imports, and a stored import."""

import shutil
from pathlib import Path

import h5py
import pytest

import fddft_mpi as fd
from fddft_mpi.version import FORMAT_VERSION
from tests.support.checks import assert_agree
from tests.workflows.lammps.dumps import REAL, frame, still, write

TYPED = {"columns": "type x"}
PASSAGE = {"statistics__first_passage": '{observable="max_density", threshold=0.9}'}


def part(importer, name, first, *arguments, **keys):
    assert importer.status(*arguments, "-o", name, "--overwrite", ensemble__first=first, **keys) == 0
    return name


def test_a_merge_keeps_the_records_and_warnings_of_its_imports(importer):
    late = write("a", *(frame(step, ["1 1", "2 3"], **TYPED) for step in (5, 15, 25)))
    dumps = [late, still("b", ["1 1", "1 1.5"], **TYPED), still("c", ["1 5"], **TYPED)]
    low = part(importer, "low.h5", 0, dumps[0], "--type", 1, **PASSAGE)
    high = part(importer, "high.h5", 1, *dumps[1:], "--type", 1, **PASSAGE)
    merged, whole = fd.merge([high, low], "merged.h5"), importer(*dumps, "--type", 1, **PASSAGE)
    assert len(whole.warnings) == 2 and whole.warnings[1].startswith("2 of 3")
    assert_agree(merged, whole)
    assert merged.attrs["atom_types"] == '["1"]'
    with merged.hdf5() as ours, whole.hdf5() as theirs:
        assert ours["dumps/name"].asstr()[:].tolist() == dumps
        assert (ours["dumps/checksum"][:] == theirs["dumps/checksum"][:]).all()
    more = [*dumps, still("d", ["1 7"], **TYPED), "--type", 1, "-o", "merged.h5"]
    assert importer.status(*more, **PASSAGE) == 0 and "holds the first 3" in importer.out


def test_a_merge_compares_types_and_frames(importer):
    a, b = still("a", ["1 1", "2 3"], **TYPED), still("b", ["1 5", "2 3"], **TYPED)
    low = part(importer, "low.h5", 0, a)
    with pytest.raises(fd.InputError, match=r"high\.h5 holds atoms of type 2, but low\.h5 .* every type"):
        fd.merge([low, part(importer, "high.h5", 1, b, "--type", 2)], "merged.h5")
    assert "same frames" in fd.merge([low, part(importer, "high.h5", 1, a)], "merged.h5").warnings[0]
    with pytest.raises(fd.InputError, match="holds other results"):
        fd.merge([low, part(importer, "high.h5", 1, b)], "merged.h5")


def test_a_part_without_records_still_merges(importer):
    low, high = part(importer, "low.h5", 0, still("a", [1])), part(importer, "high.h5", 1, still("b", [3]))
    with h5py.File(low, "a") as file:
        del file["dumps"], file.attrs["atom_types"]
    with fd.merge([low, high], "merged.h5") as merged, merged.hdf5() as file:
        assert file.attrs["trajectories"] == 2 and "dumps" not in file


def test_a_target_error_is_ignored_with_a_word(importer):
    results = importer(still("a", [1]), ensemble__target_error='{statistic="density_mean"}')
    assert "ensemble.target_error is ignored" in importer.err
    assert results.case.ensemble.target_error is None and results.attrs["status"] == "complete"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_import_opens_whole_and_carries_on(importer, version):
    path = Path(shutil.copy(REAL.parent / f"format-{version}-lammps.h5", "stored.h5"))
    stored = fd.open_results(path)
    assert (stored.attrs["source"], stored.attrs["status"]) == ("lammps", "complete")
    with h5py.File(path) as file:
        assert set(stored.to_xarray().variables) == set(file) - {"restart", "dumps"}
    dumps = [still(name, rows) for name, rows in zip("abcd", ([1, 3], [1, 1], [5], [7, 1]), strict=True)]
    assert importer.status(*dumps[:3], "-o", path, case=str(path)) == 0 and "nothing to do" in importer.out
    assert importer.status(*dumps, "-o", path, case=str(path)) == 0 and "holds the first 3" in importer.out
    assert_agree(fd.open_results(path), importer(*dumps, case=str(path)))
