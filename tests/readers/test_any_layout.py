"""One field, written in a random layout, is read as that field or refused, and never read as another."""

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from fddft_mpi import InputError
from fddft_mpi.readers.field_files import read_field

SHAPES = st.sampled_from([(4,), (7,), (2, 2), (3, 3), (3, 4), (2, 2, 2), (2, 3, 2)])
LETTERS = {1: ["x", "z", "X", ["position"]], 2: ["xy", "xz", "YZ"], 3: ["xyz", "XYZ"]}
SPOILT = ["", "n/a", "missing", "#DIV/0!", "tensor({})", "[{}]", "--"]


@st.composite
def fields(draw):
    """The values span the coordinates' range, so that either could pass for the other."""
    shape = draw(SHAPES)
    spacing, origin = draw(st.sampled_from([(1, 1), (1, 0.5), (2, 1), (0.25, -0.375)]))
    centres = [origin + spacing * np.arange(cells) for cells in shape]
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = np.round(rng.uniform(origin - 4 * spacing, origin + 12 * spacing, shape), 2) + 1 / 256
    return centres, np.sort(values, axis=0) if draw(st.booleans()) else values, rng


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("layouts")


@settings(max_examples=600)
@given(fields(), st.data())
def test_tables(folder, field, data):
    def one_of(*options):
        return data.draw(st.sampled_from(options))

    (centres, values, rng), (separator, mark) = field, one_of(",.", ";.", ";,", "\t.", "\t,", " .")
    header, name, fault = (
        one_of("plain", "plain", "comment", None),
        one_of("rho", "F"),
        one_of(*[None] * 14, *SPOILT),
    )
    order = one_of(np.arange(values.size), np.arange(values.size)[::-1], rng.permutation(values.size))

    def printed(numbers, form="{}"):
        return [form.format(f"{number:.12g}".replace(".", mark)) for number in numbers.ravel()[order]]

    mesh = np.meshgrid(*centres, indexing="ij")
    columns = dict(zip(one_of(*LETTERS[values.ndim]), map(printed, mesh), strict=True))
    columns[name] = printed(values, "{}" if fault is None else fault)
    # Without names, nothing tells one coordinate from another, or values from the errors that are left.
    if has_errors := (header or fault != "" or separator in ",;") and one_of(False, True):
        columns["error"] = printed(rng.uniform(-2, 14, values.shape).round(4) + 1e-5)
    if header and one_of(False, False, True):
        columns["note"] = ["fine"] * values.size
    heading = data.draw(st.permutations(list(columns))) if header else list(columns)
    if not header and values.ndim == 1 and not has_errors and fault is None:
        heading = one_of(heading, heading[::-1])
    rows = [list(row) for row in zip(*(columns[key] for key in heading), strict=True)]
    labels = one_of(None, "R", "pandas", "index") if header == "plain" and separator != " " else None
    column = one_of(None, name if header else None, heading.index(name) + 1 + bool(labels))
    if fault == "" and separator == " " and isinstance(column, int):
        column = None  # between spaces, an empty column has no number
    units = [{name: "1/nm3", "error": "1/nm3", "note": "-"}.get(key, "nm") for key in heading]
    style = one_of("bare", "brackets", "row")
    top = [
        [f"{key} ({unit})" for key, unit in zip(heading, units, strict=True)]
        if style == "brackets"
        else heading
    ]
    top += [units] * (style == "row")
    if labels:
        rows = [[str(at + (labels == "R")), *row] for at, row in enumerate(rows)]
        top = [
            {"R": [], "pandas": [""], "index": ["" if at else "index"]}[labels] + row
            for at, row in enumerate(top)
        ]
    lines = [one_of("", "Densité at T = 1.5\n", "# run 7")]
    lines += ["# " * (header == "comment") + separator.join(row) for row in top if header]
    text = one_of("\n", "\r\n").join(lines + [separator.join(row) for row in rows])
    (folder / "field.csv").write_bytes(text.encode(one_of("utf-8", "utf-16", "cp1252")))
    try:
        found = read_field(folder / "field.csv", centres, column=column).values
    except InputError:
        is_clear = (
            header and fault is None and (column or not has_errors) and (mark == "." or separator == ";")
        )
        assert not is_clear, text
    else:
        assert fault is None, text
        np.testing.assert_allclose(found, values, rtol=1e-11, err_msg=text)


@settings(max_examples=60)
@given(fields(), st.data())
def test_arrays(folder, field, data):
    centres, values, rng = field
    letters = data.draw(st.sampled_from(LETTERS[values.ndim]))
    array = xr.DataArray(values.round(), dict(zip(letters, centres, strict=True)), name="rho")
    array = array.isel({axis: rng.permutation(array.sizes[axis]) for axis in letters})
    array = array.transpose(*data.draw(st.permutations(list(letters))))
    if data.draw(st.booleans()):
        array.encoding = {"dtype": "int16", "scale_factor": 0.25, "add_offset": -3.0, "_FillValue": -999}
    if engine := data.draw(st.sampled_from(["h5netcdf", "scipy", None])):
        array.to_netcdf(folder / "field.nc", engine=engine)
    else:
        with h5py.File(folder / "field.nc", "w") as file:
            file.update(
                {axis: array[axis].broadcast_like(array).values for axis in letters}, rho=array.values
            )
    assert np.array_equal(read_field(folder / "field.nc", centres).values, values.round())
