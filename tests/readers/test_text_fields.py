"""Tables as people save them read as the clean one does, or are refused by line."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fddft_mpi import InputError
from fddft_mpi.readers.field_files import read_field

VALUES = [0.5, -1.25, 1234.5]
MATRIX = np.array([[0.5, 1.5, 2.25, 4], [-1.25, 1234.5, 3, 0.125]])


def centres(*shape):
    return [np.arange(cells) + 0.5 for cells in shape]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "field.csv"


@pytest.fixture(scope="module")
def read(path):
    def read(text, *shape, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_field(path, centres(*shape)).values

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n-1.25\n1234.5",
        "０．５,-1.25,1234.5\n",
        "0,5\n-1,25\n12345e-1\n",
        "Density, in 1/nm\n0,5\n-0,125e1\n0,12345e4\n",
        "0,5 -1,25 1234,5\n",
        "Run 7\n0.5\n\n-1.25\n   \n1234.5\n\n",
        " 5.0D-01\n-1.25d+00\n 0.12345+004\n",
        '0.5\n−1.25\n"1,234.5"\n',
        ",0\n0,0.5\n1,-1.25\n2,1234.5\n",
        '"","density"\n"1",0.5\n"2",-1.25\n"3",1234.5\n',
        "x,value\n2.5,1234.5\n0.5,0.5\n1.5,-1.25\n",
        "V (kT),X (nm)\n0.5,0.5\n-1.25,1.5\n1234.5,2.5\n",
        "V [kT] x [nm]\n0.5 0.5\n-1.25 1.5\n1234.5 2.5\n",
        "# value x\n0.5,0.5\n-1.25,1.5\n1234.5,2.5\n",
        "value,position\n0.5,0.5\n-1.25,1.5\n1234.5,2.5\n",
        ",x,v\n7,0.5,0.5\n3,1.5,-1.25\n9,2.5,1234.5\n",
        "x,error,value\n0.5,9,0.5\n1.5,9,-1.25\n2.5,9,1234.5\n",
        "name,x,v,note\na,0.5,0.5,fine\nb,1.5,-1.25\nc,2.5,1234.5,peak 2\n",
        "sep=;\nx;v;\n0,5;0,5;\n;;\n1,5;-1,25;\n2,5;1.234,5;\n;;\n",
        "0,5;0,5\n1,5;-1,25\n2,5;1\u00a0234,5\n",
        "2026 run; T = 1.5\nRows,3\n\nx,v\n0.5, 0.5\n1.5, -1.25\n2.5, 1234.5\n",
        "% a\n! b\n0.5\t\t0.5 # c, d; e\n#1 2\n1.5\t-1.25\n2.5   1234.5\n",
        "```csv\n0.5,0.5\n1.5,-1.25\n2.5,1234.5\n```\n",
        "0,1\n0.5,0.5\n1.5,-1.25\n2.5,1234.5\n",
    ],
)
def test_spellings_of_one_field(read, text):
    assert read(text, 3).tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("", [3], "holds no numbers"),
        ("x,value\n", [3], "holds no numbers"),
        ("1\n2\n", [3], "lines 1 to 2: the table is 2 × 1, but the grid is 3"),
        ("0\n1.5\n2.5\n3.5\n", [3], "If line 1 is a header, remove it"),
        ("1 2\n3 4\n5 6\n7 8\n", [2, 4], "transposed"),
        ("about 1\n2\n3\n", [3], "Line 1 was skipped"),
        ("1 2 3\n4 5 6\n", [2, 4], "no value for .* the table is 2 × 3, but the grid is 2 × 4"),
        ("1\nnan\n3\n", [3], "line 2, column 1: 'nan' is not a finite"),
        ("1\n1e999\n3\n", [3], "line 2, column 1: '1e999' is not a finite"),
        ("1\n1_0\n3\n", [3], "line 2, column 1"),
        ("x,v\n0,#DIV/0!\n3,1\n", [3], "line 2, column 2: '#DIV/0!'"),
        ("x,v\n0,1\n1,\n3,1\n", [3], "line 3, column 2: a value is missing"),
        ("x,v\n,1\n0,2\n3,1\n", [3], "line 2, column 1: a value is missing"),
        ("x,v\nca. 1,5\n0,2\n3,1\n", [3], "line 2, column 1: 'ca. 1'"),
        ("x,v\n\nca. 1,5\n\n0,2\n\n3,1\n", [3], "line 3, column 1: 'ca. 1'"),
        ("0.5;1 kT\n1.5;2 kT\n2.5;3 kT\n", [3], "line 1, column 2: '1 kT'"),
        ("x,v\n0,2\n3,1\nTotal,3\n", [3], "line 4, column 1: 'Total'"),
        ("x,v\n0,2\n1,1,234.5\n3,1\n", [3], "line 3: 3 columns, where other lines have 2"),
        ("x,v\n0.5,\n1.5,\n2.5,\n", [3], r"column 2 \(v\) is empty"),
        ("x,a,b\n0,1,2\n3,4,5\n", [3], r'from 2 \(a\), 3 \(b\), as in column = "a" or column = 2'),
        ("x,y,value\n0,1,2\n0,4,5\n3,1,2\n3,4,5\n", [3], "the point of line 2 comes again"),
        ("0;0,5\n1;1.234\n3;1\n", [3], "line 2, column 2: .* one mark throughout"),
        ("0\t1,250\n3\t2\n", [3], "line 1: '1,250' is ambiguous"),
        ("0,5\n1,25\n3,5\n", [3], "line 1: ambiguous"),
        ("0,5\n1,25\n2,5\n", [3], "line 1: ambiguous"),
        ("0,1\n-1.0,5.0\n4.0,5.0\n", [3], "line 1: ambiguous"),
        ("x,v\n0,1\n3,2\n0,1\n", [3], "line 4: the point of line 2 comes again"),
        ("x,v\n1,1\n3,2\n", [3], "covers x from 1 to 3, but the cell centres run from 0.5"),
        ("x,y,v\n0,0,1\n2,0,1\n2,2,1\n", [2, 2], "near line 2: no value for x = 0, y = 2"),
        ("x,y,v\n0,0,1\n0,2,1\n2,0,1\n", [2, 2], "near line 4: no value for x = 2, y = 2"),
        ("1\n\0\0\x01\n3.000000\n", [3], "not a text file"),
    ],
)
def test_refusals(read, text, shape, message):
    with pytest.raises(InputError, match=message):
        read(text, *shape)


@pytest.mark.parametrize("text", ["0,100\n6,700\n", "x,value\n0,100\n6,700\n"])
def test_whole_coordinates_are_not_decimal_commas(read, text):
    assert read(text, 3).tolist() == [150, 250, 350]


def test_output_of_numpy_and_pandas(path):
    import pandas as pd

    x, y = (axis.ravel() for axis in np.meshgrid(*centres(2, 4), indexing="ij"))
    long = pd.DataFrame({"v": MATRIX.ravel(), "y": y, "x": x})
    for write in (
        lambda: np.savetxt(path, MATRIX),
        lambda: np.savetxt(path, MATRIX.ravel(), header="made at T = 1", footer="end"),
        lambda: np.savetxt(path, long, delimiter=",", header="v y x"),
        lambda: pd.DataFrame(MATRIX).to_csv(path),
        lambda: pd.DataFrame(MATRIX).to_csv(path, index=False),
        lambda: long.to_csv(path, sep="\t"),
        lambda: long.sort_values("v").to_csv(path, sep=";", decimal=","),
    ):
        write()
        assert np.array_equal(read_field(path, centres(2, 4)).values, MATRIX), path.read_text()


def test_interpolation_is_exact_for_a_trilinear_field(path):
    def field(x, y, z):
        return 1 + x - 2 * y * z + x * y * z

    points = np.meshgrid([0, 0.7, 2], [-1, 1, 1.1, 3], [0, 4], indexing="ij")
    table = np.stack([*points, field(*points)], axis=-1).reshape(-1, 4)
    np.savetxt(path, np.random.default_rng(0).permutation(table))
    expected = field(*np.meshgrid(*centres(2, 3, 4), indexing="ij"))
    np.testing.assert_allclose(read_field(path, centres(2, 3, 4)).values, expected, atol=1e-13)


@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(
    shape=st.sampled_from([(5,), (2, 4), (3, 2, 2)]),
    seed=st.integers(0, 1000),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    exponent=st.sampled_from("eED"),
    quote=st.sampled_from(["", '"']),
    line_end=st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    title=st.sampled_from(["", "Densité, in µm", "# 1 2 3"]),
    layout=st.sampled_from(["values", "coordinates", "named"]),
)
def test_any_dialect_reads_back(read, shape, seed, marks, exponent, quote, line_end, encoding, title, layout):
    rng, (separator, mark) = np.random.default_rng(seed), marks
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-20, 20, shape)
    values.flat[1] = values.flat[0]  # or a lone column of decimal commas could be coordinates and values
    rows = values.reshape(-1, shape[-1] if len(shape) > 1 else 1)
    if layout != "values":
        mesh = np.meshgrid(*centres(*shape), indexing="ij")
        rows = rng.permutation(np.stack([*mesh, values], axis=-1).reshape(values.size, -1))
    cells = [[f"{value:.16e}".replace("e", exponent).replace(".", mark) for value in row] for row in rows]
    if layout == "named":
        cells = [row[::-1] for row in [[*"xyz"[: len(shape)], "rho"], *cells]]
    lines = [title, *(separator.join(quote + cell + quote for cell in row) for row in cells)]
    assert np.array_equal(read(line_end.join(lines), *shape, encoding=encoding), values)
