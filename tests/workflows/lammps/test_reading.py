import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from tests.workflows.lammps.dumps import REAL, counting, frame, still, write

WELL = {"case": "double-well", "time__step": 0.5, "time__end": 30, "time__sample_every": 10}


def counts(results, volume=2):
    return (results["density_mean"][-1] * volume).tolist()


def lammps_own_density():
    rows = [line.split() for line in (REAL / "counts.txt").read_text().splitlines() if line.startswith(" ")]
    return np.array(rows, float)[:, 2].reshape(4, 40) / 5


@pytest.mark.parametrize("name", ["well.0.dump", "xs.dump.gz", "xu.dump", "xsu.dump"])
def test_real_dumps_give_the_counts_of_lammps_itself(importer, name):
    results = importer(REAL / name, **WELL)
    np.testing.assert_array_equal(results["density_mean"], lammps_own_density())
    assert (results["time"].tolist(), results.attrs["source"], importer.err) == (
        [0, 10, 20, 30],
        "lammps",
        "",
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\r\n").replace(" ", "\t").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text[:999].encode()) + gzip.compress(text[999:].encode()),
        lambda text: text.rstrip().encode(),  # its last column is not used
        lambda text: ("Run 7, relaxed\n\n" + text.lower()).encode(),
        lambda text: ("sep=;\n" + text.replace(" ", ";").replace("\n", ";;\r\n")).encode(),
        lambda text: "".join(f'"{line}",a remark\n' for line in text.splitlines()).encode(),
    ],
)
def test_a_dump_may_be_saved_in_other_ways(importer, save):
    Path("a").write_bytes(save((REAL / "xu.dump").read_text()))
    np.testing.assert_array_equal(importer("a", **WELL)["density_mean"], lammps_own_density())
    assert importer.err == ""


@pytest.mark.parametrize("style", ["", "u", "s", "su"])
def test_three_dimensions_match_a_histogram(importer, style):
    random, low, lengths = np.random.default_rng(1), np.array([-3, 10, 0.5]), np.array([8, 3, 5])
    scaled = random.random((500, 3))
    moved = scaled + random.integers(-3, 4, scaled.shape) * ("u" in style)
    rows = [f"{z} Ar {x} #7 {y}" for x, y, z in (moved if "s" in style else low + moved * lengths)]
    still("a", rows, columns=f"z{style} element x{style} note y{style}", box=np.c_[low, low + lengths])
    results = importer("a", grid__cells=[4, 3, 2], grid__length=[8, 3, 5], grid__origin=low.tolist())
    assert counts(results, 5) == np.histogramdd(scaled, (4, 3, 2), [(0, 1)] * 3)[0].tolist()
    assert importer.err == ""


def test_atoms_outside_wrap_or_stay_at_the_wall(importer):
    rows = [-0.01, -1e-17, 2, 8, 8.01, 8.02]
    assert counts(importer(still("a", rows))) == [4, 1, 0, 1]
    assert counts(importer(still("a", rows, flags="ff pp pp"), boundary__all="no-flux")) == [2, 1, 0, 3]
    assert importer.err == ""
    assert counts(importer(still("a", rows, flags=""), boundary__all="no-flux")) == [2, 1, 0, 3]
    importer(still("a", rows, flags="ff pp pp"))
    assert "not periodic along x" in importer.err


def test_another_origin_or_cross_section_is_named(importer):
    results = importer(still("a", [-3.5, 3.5, 3.6], box=((-4, 4), (0, 2), (0, 3))))
    assert counts(results) == [1, 0, 0, 2]
    assert "--set grid.origin=-4.0" in results.warnings[0]
    assert "--set grid.cross_section=6.0" in results.warnings[1]
    assert counts(importer("a", grid__origin=-4.0, grid__cross_section=6.0), 12) == [1, 0, 0, 2]
    assert importer.err == ""


def test_types_are_chosen_by_number_or_label(importer):
    still("a", ["1 Ar 1", "2 Ne 3", "12 He 5", "2 Ne 7"], columns="type element x")
    assert "type 3" in importer.refusal("a", "--type", 3)
    assert counts(importer("a", "--type", 2)) == [0, 1, 0, 1]
    assert counts(importer("a", "--type", 1, "--type", 12)) == [1, 0, 1, 0]
    assert counts(importer("a", "--type", "He")) == [0, 0, 1, 0]
    assert "no column type" in importer.refusal(still("b", [1]), "--type", 1)


def test_a_triclinic_box_without_tilt_is_read(importer):
    still("a", [3], box=((0, 8, 0), (0, 1, 0), (0, 1, 0)), flags="xy xz yz pp pp pp")
    assert counts(importer("a")) == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("second", "said"),
    [
        (
            frame(10, [1], box=((0, 8, 0.5), (0, 1, 0), (0, 1, 0)), flags="xy xz yz pp pp pp"),
            "15: the box is tri",
        ),
        (frame(10, [1], flags="abc origin pp pp pp"), "15: the box is triclinic"),
        (frame(10, [1], box=((0, 9), (0, 1), (0, 1))), "15: the box measures 9.0"),
        (frame(10, [1], columns="y"), "19: there is no column x"),
        (frame(10, [1, "1,5"]), "21: '1,5' does not fit"),
        (frame(10, ["1 1", "1"], columns="x id"), "21: '1' does not fit"),
        (frame(10, [1, "-nan"]), "21: this atom"),
        (frame(10, [1, 11], flags="ff pp pp"), "21: this atom is more than a cell outside"),
        (frame(10, [1, 2])[:-2], "21: a new item begins"),
        (frame(10, [1]) + "2\n", "21: expected an item"),
        (frame("ten", [1]), "12: expected the number of the step"),
        (frame(30, [1]), "29: step 20 follows step 30"),
    ],
)
def test_a_fault_is_refused_with_its_line(importer, second, said):
    assert f"a, line {said}" in importer.refusal(write("a", frame(0, [1]), second, frame(20, [1])))
    assert sorted(path.name for path in Path().iterdir()) == ["a", "case.toml"]


def test_a_box_of_another_size_names_the_keys(importer):
    said = importer.refusal(still("a", [1], box=((-5, 5), (0, 1), (0, 1))))
    assert "--set grid.length=10.0 --set grid.origin=-5.0" in said


def test_what_is_no_dump_is_refused(importer):
    assert "Cannot read gone" in importer.refusal("gone")
    assert "folder" in importer.refusal(".")
    assert "not a LAMMPS text dump" in importer.refusal("case.toml")
    assert "empty" in importer.refusal(write("a"))
    assert "fewer than two whole frames" in importer.refusal(counting("a", [0]))
    packed = bytearray((REAL / "xs.dump.gz").read_bytes())
    packed[-6] ^= 1  # the checksum
    Path("a").write_bytes(packed)
    assert "gzip data are damaged" in importer.refusal("a", **WELL)


@pytest.mark.parametrize("kept", [3, 15, 17, 60, 80, 97, 100, -4, -2, -1])
def test_a_cut_off_frame_is_named_and_left_out(importer, kept):
    text = frame(0, [1]) + frame(10, [3]) + frame(20, [1.25, 7.25])[:kept]
    results = importer(write("a", text))
    assert f"a, line {len(text.splitlines())}: the last frame is cut off" in results.warnings[0]
    assert results.warnings[0] in importer.err
    assert (results["time"].tolist(), counts(results)) == ([0, 1], [0, 1, 0, 0])


def test_a_last_line_without_its_end_needs_all_its_digits(importer):
    start = frame(0, [1]) + frame(10, [3])
    assert counts(importer(write("a", start, frame(20, [1, 7.12345])[:-1]))) == [1, 0, 0, 1]
    assert importer.err == ""
    importer(write("a", start, frame(20, ["1.000000e+00", "7.123450e-01"])[:-5]))
    assert "cut off" in importer.err


def test_a_cut_off_gzip_is_named(importer):
    Path("a.gz").write_bytes((REAL / "xs.dump.gz").read_bytes()[:-300])
    results = importer("a.gz", **WELL)
    assert "a.gz, line " in importer.err and "gzip stream is cut off" in importer.err
    np.testing.assert_array_equal(results["density_mean"], lammps_own_density()[:3])


def test_memory_does_not_grow_with_the_dumps(importer, monkeypatch):
    monkeypatch.setattr("fddft_mpi.readers.dump_frames._ROWS_AT_ONCE", 500)

    def peak(frames, atoms, dumps):
        write("a", *(frame(step, ["1.2345678901234567"] * atoms) for step in range(frames)))
        tracemalloc.start()
        results = importer(*["a"] * dumps, time__step=2 / (frames - 1))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert results["particles_mean"].tolist() == [atoms] * 3
        return most

    importer(*[still("a", [1])] * 4)  # loads the kernels
    small = peak(3, 1000, 4)
    assert peak(3, 8000, 1) < small + 100_000
    assert peak(21, 500, 4) < small + 100_000
