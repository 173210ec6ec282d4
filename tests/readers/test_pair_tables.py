"""Tables of a function of r: as people save them, and as LAMMPS wrote tests/data/lammps/pairs.table."""

from pathlib import Path

import numpy as np
import pytest

from fddft_mpi.errors import InputError
from fddft_mpi.readers.tables.radial import read_radial

REAL = Path(__file__).parents[1] / "data" / "lammps" / "pairs.table"
POINTS = [[0.5, 1.0, 1.5], [2.25, -0.5, -0.125]]
ROWS = "\n1 0.5 2.25 9\n2 1.0 -0.5 1\n3 1.5 -0.125 0\n"


def read(text, keyword=None, column=None):
    return read_radial(Path("u.txt"), text, keyword, column)


@pytest.mark.parametrize(
    "text",
    [
        "0.5 2.25\n1 -0.5\n1.5 -0.125\n",
        "1.5,-0.125\n1.0,-0.5\n0.5,2.25\n",
        "r;u\n0,5;2,25\n1;-0,5\n1,5;-0,125\n",
        "My potential\n\nr (nm)\tU(r) [kT]\n0.5\t2.25\n1\t-0.5\n1.5\t-0.125\n",
        "# distance energy\n5.0D-01 2.25\n1 -0.5 # the well\n1.5 -0.125\n",
        "u,r\n-0.5,1\n2.25,0.5\n-0.125,1.5\n",
        "energy,separation\n2.25,0.5\n-0.5,1\n-0.125,1.5\n",
        ",r,V\n0,0.5,2.25\n1,1.0,-0.5\n2,1.5,-0.125\n",
        '"","r","K"\n"1",0.5,2.25\n"2",1,-0.5\n"3",1.5,-0.125\n',
        '@ xaxis label "r"\n@ yaxis label "V"\n0.5 2.25\n1 -0.5\n1.5 -0.125\n',
        f"U\nN 3\n{ROWS}",
        f"# made by hand\nU and a remark\nFPRIME -1e3 0 R 0.5 1.5 N 3 # too\n{ROWS}",
        f"U\nN 3\n{ROWS}\nU\nN 3\n{ROWS}",
        "12\nN 3 R 0.5 1.5\n\n1 0.50 2.25\n2 0.99 -0.5\n3 1.5 -0.125\n",
        "U;;;\nN;3;R;0,5;1,5\n;;;\n1;0,5;2,25;9\n2;1;-0,5;1\n3;1,5;-0,125;0\n",
    ],
)
def test_spellings_of_one_table(text):
    assert read(text)[0].tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("r,force,energy\n0.5,9,2.25\n1,1,-0.5\n1.5,0,-0.125\n", "Energy"),
        ("0.5 9 2.25\n1 1 -0.5\n1.5 0 -0.125\n", 3),
        (ROWS, 3),
    ],
)
def test_column_chooses_among_several(text, column):
    assert read(text, column=column)[0].tolist() == POINTS
    with pytest.raises(InputError, match="several columns"):
        read(text)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("", "no numbers"),
        ("1.5\n2.5\n", "two columns"),
        ("0,5\n1,5\n0,25\n", "not in order"),
        ("a title\nN 2\n0.5 2.25\n1 -0.5\n", "line 2, column 1: 'N'"),
        ("r,u\n1,2\n", "only one row"),
        ("r,u\n-1,2\n0,3\n1,2\n", "line 2: r is negative"),
        ("r,u\n0,inf\n1,3\n2,2\n", "line 2, column 2: 'inf' is not a finite"),
        ("r,u\n0,1\n1,\n2,2\n", "line 3, column 2: a value is missing"),
        ("r,u\n0,1\n1,1\n1,0\n", "line 4: the point of line 3 comes again"),
        ("2.25 0.5\n-0.5 1\n-0.125 1.5\n", "may not be r"),
        ("0,1\n0.5,2.25\n1.5,-0.5\n", "two ways"),
        (f"U\nN 4\n{ROWS}", "line 2: 3 rows follow"),
        (f"U\nN 2\n{ROWS}", "line 2: 3 rows follow"),
        (f"U\nN 3 R 0.5\n{ROWS}", "line 2: 'N 3 R 0.5' does not describe"),
        (f"BOND\nN 3 FP 0 0 EQ 1\n{ROWS}", "does not describe a table of pairs"),
        (f"U\nN 3 RSQ 1.5 0.5\n{ROWS}", "rise from row to row"),
        (f"U\nN 3\n{ROWS.replace('2.25', 'nan')}", "line 4, column 3"),
        (f"U\nN 3\n{ROWS}V\nN 3\n{ROWS}", 'sections U, V. Choose one, as in dataset = "U"'),
        (f"U\nN 3\n{ROWS}U\nN 3\n{ROWS.replace('2.25', '3')}", "lines 2 and 8: two different sections"),
    ],
)
def test_refusals(text, phrase):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert phrase in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "keys", "phrase"),
    [
        ("r,u\n0,1\n1,0\n", {"keyword": "U"}, "Remove the key dataset"),
        ("r,u\n0,1\n1,0\n", {"column": "r"}, "holds the distances"),
        (f"U\nN 3\n{ROWS}", {"column": "U"}, "dataset names a section"),
        (REAL.read_text(), {"keyword": "GAUS"}, "Did you mean GAUSS"),
        (REAL.read_text(), {"keyword": "LJ_BITMAP"}, "BITMAP table is not read"),
    ],
    ids=range(5),
)
def test_keys_that_do_not_fit_the_file(text, keys, phrase):
    with pytest.raises(InputError, match=phrase):
        read(text, **keys)


@pytest.mark.parametrize(("keyword", "count"), [("GAUSS", 50), ("GAUSS_RSQ", 60), ("LJ", 24)])
def test_what_lammps_wrote_is_its_potential(keyword, count):
    (r, u), part = read(REAL.read_text(), keyword)
    exact = 4 * (r**-12 - r**-6) * (r < 3) if keyword == "LJ" else 2 * np.exp(-r * r)
    np.testing.assert_allclose(u, exact, rtol=1e-12, atol=1e-13)
    assert (len(r), part) == (count, f"section {keyword}, in lj units")


def test_the_parameters_overrule_the_rows_as_in_lammps():
    (r, _), part = read(f"U\nN 3 RSQ 1 7\n{ROWS}")
    assert (r.tolist(), "its rows give other r" in part) == ([1, 5, 7], True)
