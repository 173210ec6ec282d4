"""Columns are known by name or by shape, in tables as R, pandas, LAMMPS, PLUMED and GROMACS write them."""

import re

import numpy as np
import pytest

from fddft_mpi import InputError
from fddft_mpi.readers.field_files import read_field

LINE, SQUARE = [np.array([1.0, 3, 5, 7])], [np.array([1.0, 3])] * 2
RHO = [29, 21, 22, 30]


def rows(pattern, values=RHO):
    """A line for each cell, with its number i from 0 and n from 1, its x, its value v and an error e."""
    return "".join(
        pattern.format(i=i, n=i + 1, x=2 * i + 1, v=v, e=v / 50) + "\n" for i, v in enumerate(values)
    )


CHUNK_TITLES = (
    "# Chunk-averaged data for fix 1 and group all\n# Timestep Number-of-chunks Total-count\n"
    "# Chunk Coord1 Ncount density/number\n"
)
CHUNK_BLOCKS = "100 4 200\n" + rows("  {n} {x} 50 25") + "200 4 204.5\n" + rows("  {n} {x} {e} {v}")
CHUNKS = CHUNK_TITLES + CHUNK_BLOCKS
AVE_TIME = "# Time-averaged data for fix 3\n# TimeStep Number-of-rows\n"
PLUMED = (
    "#! FIELDS d1 file.free der_d1\n#! SET min_d1 1\n#! SET max_d1 7\n#! SET nbins_d1  4\n"
    "#! SET periodic_d1 false\n"
)
XVG = '# a tool\n@    title "Density"\n@    xaxis  label "Box (nm)"\n@    yaxis  label "(kg m\\S-3\\N)"\n@TYPE xy\n'
LEGENDS = XVG + '@ legend on\n@ s0 legend "Water"\n@ s1 legend "Na ions"\n'
SETS = LEGENDS + rows("{x} {e}") + "&\n" + rows("{x} {v}") + "&\n"


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, centres=LINE, name="field.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_field(tmp_path / name, centres, column=column)

    return read


@pytest.mark.parametrize(
    ("text", "column"),
    [
        # Row labels
        ("x\trho\n" + rows("{n}\t{x}\t{v}"), None),
        ("x\trho\n" + rows("{n}.0E+00\t{x}\t{v}"), None),
        ("x,rho\n" + rows("{x}.0,{v},{e}"), None),
        ("x,rho\nFirst run,,\n" + rows("{n},{x},{v}"), None),
        ("\x1b[32m# green\x1b[0m\n" + rows("{v}"), None),
        ("rho,x\n" + rows("{n},{v},{x}"), None),
        ('"z" "rho"\n' + rows('"{v}" {x} {v}'), None),
        ('"rho"\n' + rows('"{n}" {v}'), None),
        ('"x"\n' + rows('"{n}" {v}'), "x"),
        ("index,rho\n" + rows("{i},{v}"), None),
        ("Unnamed: 0,x,f\n" + rows("{i},{x},{v}"), None),
        (",z,f\n" + rows("{v},{x},{v}"), None),
        (rows("P{n},{x},{v}"), None),
        (rows("{i},{x},{v}"), 3),
        (rows(",,{x},{v}"), None),
        # Cells
        (rows("{x},np.float64({v}.0)"), None),
        (rows("{v} kT"), None),
        (rows("{x} nm {v} kT"), None),
        (rows("{v},"), None),
        (rows("{x}\t\t{v}"), None),
        # Names, units and order
        ("rho,z\n" + rows("{v},{x}"), None),
        ("F\tposition\n" + rows("{v}\t{x}"), None),
        ("f,x_nm\n" + rows("{v},{x}"), None),
        ("s,y\n" + rows("{x},{v}"), None),
        ("x,y\n" + rows("{x},{v}"), None),
        ("x,0\n" + rows("{x},{v}"), None),
        ("density,s\n" + rows("{v},{x}"), None),
        (rows("{v};{x}"), None),
        ("f,x\n1,nm\n" + rows("{v},{x}"), None),
        ("f x\n(kT) (nm)\n" + rows("{v} {x}"), None),
        ("# f x\n# kJ/mol nm\n" + rows("{v} {x}"), None),
        ("# columns: 1:f 2:x\n" + rows("{v} {x}"), None),
        ("# density along x\n" + rows("{x};{v};"), None),
        ("# Density x 1000\n" + rows("{x} {v} ok"), None),
        ("# x value\ns,depth\n" + rows("{x},{v}"), None),
        ("Density profile\n" + rows("P{n};{v}"), None),
        ("# z\n" + rows("{v}"), None),
        ("# rho vs z\n" + rows("{x} {v}"), None),
        ("Result,Place\nrho,x\nMean,Middle\n" + rows("{v},{x}"), None),
        ("x,y,z,f\n" + rows("0,2,{x},{v}"), None),
        ("x,error,rho\n" + rows("{x},,{v}"), None),
        ("x,f,notes\n" + rows("{x},{v},"), None),
        ("x,rho\n1,29\n3,21\nx,rho\n5,22\n7,30\n", None),
        # A choice
        ("x,error,rho (1/nm)\n" + rows("{x},{e},{v}"), "RHO"),
        ("x,error,rho (1/nm)\n" + rows("{x},{e},{v}"), "rho (1/nm)"),
        ("# x [nm] error rho [1/nm]\n" + rows("{x} {e} {v}"), "rho [1/nm]"),
        ("x,V,v\n" + rows("{x},{e},{v}"), "v"),
        ("x,a,value\n" + rows("{x},{v},{e}"), "2"),
        ("x,3,b\n" + rows("{x},{v},{e}"), "3"),
        ("x,a,b\n" + rows("{x},{v},n/a"), 2),
        ("rho,V\n" + rows("{x},{v}"), "V"),
        ("a,b\n" + rows("{e},{v}"), "b"),
        (rows("{x} {e} {v}"), 3),
        (rows("{x},{v}"), 2),
        (rows("{v};{x}"), 1),
        # Programs
        (CHUNKS, "density/number"),
        (CHUNKS, 4),
        (CHUNKS + CHUNKS, 4),
        (CHUNKS.replace(" ", ",").replace("\n,,", "\n"), 4),
        ("# mine\n# step bins atoms\n# bin z count rho\n" + CHUNK_BLOCKS, "rho"),
        (AVE_TIME + "# Row c_p[2]\n0 4\n" + rows("{n} 1") + "100 4\n" + rows("{n} {v}"), None),
        (AVE_TIME + "# Row c_p[1] c_p[2]\n100 4\n" + rows("{n} {x} {v}"), None),
        (AVE_TIME + "# Row c_p[1] c_p[2] c_p[3]\n100 4\n" + rows("{n} {x} {e} {v}"), "c_p[3]"),
        (PLUMED + rows("{x} {v} {e}"), "file.free"),
        (PLUMED + rows("{x} {e} {e}") + PLUMED + rows("{x} {v} {e}"), 2),
        (PLUMED.replace(" der_d1", "") + rows("{x} {v}"), None),
        (XVG + rows("{x} {v}") + "&\n", None),
        (XVG.replace("xy\n", "xydy\n") + rows("{x} {v} {e}"), 2),
        (LEGENDS + rows("{x} {e} {v}"), "Na ions"),
        (SETS, "Na ions"),
        (SETS, 3),
        (LEGENDS + rows("{x}\t\t{e}\t\t\t\t\t\t{v}"), "Na ions"),
    ],
)
def test_one_profile(read, text, column):
    assert read(text, column).values.tolist() == RHO


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("x,rho,error\n" + rows("{x},,{e}"), None, "column 2 (rho) is empty"),
        ("z;f;g\n" + rows("{x};;{e}"), None, "column 2 (f) is empty"),
        ("s,f,g\n" + rows("{x},,{e}"), None, "column 2 (f) is empty"),
        ("x,error,rho\n" + rows("{x},{e},"), None, "column 3 (rho) is empty"),
        ("s\tf\n" + rows("{x}\t"), None, "column 2 (f) is empty"),
        ("x rho error\n" + rows("{x}  {e}"), None, "the header has 3 names, but the lines below have 2"),
        ("x rho error\n1 29 1\n3  1\n5 22 1\n7 30 1\n", "rho", "line 3: a value is missing"),
        ("x,f,error\n" + rows("{x},missing,{e}"), None, "line 2, column 2: 'missing'"),
        ("x,rho,f\n" + rows("{x},tensor({v}.),{e}"), None, "line 2, column 2: 'tensor(29.)'"),
        (rows("{x},,{e}"), None, "column 2 is empty"),
        (rows("{x},[{v}]"), None, "line 1, column 2: '[29]'"),
        (rows("{x},missing,{e}"), None, "line 1, column 2: 'missing'"),
        ("x,rho\n" + rows("{x}.0,{x},{v}"), None, "the header has 2 names"),
        (("1," * 70 + "\n") * 2 + "1,\n", None, "line 3: 1 columns, where"),
        ("x,,error\n" + rows("{x},{v},{e}"), None, "several columns of values"),
        ("z,rho\n" + rows("{n},{x},"), None, "the header has 2 names, but the lines below have 3"),
        ("# x rho\n" + rows("{x} "), None, "no values beside its coordinates"),
        (rows("{x},missing"), None, "line 1, column 2: 'missing'"),
        (rows("{x},"), None, "no values beside its coordinates"),
        ("x\n" + rows("{x}"), None, "Add a column of values"),
        ("z\n" + rows("{x}"), None, "no values beside its coordinates"),
        ("F,z\n" + rows("{v},0.{n}", [3, 0.5, 9, 7.5]), None, "covers x from 0.1 to 0.4"),
        (rows("{v},0.{n}", [3, 0.5, 9, 7.5]), None, "not clear which column is x"),
        ("x rho\n" + rows("{v} {x} {v}"), None, "the header has 2 names, but the lines below have 3"),
        (rows("{v},{x}.0", [0.5, 3, 7.5, 9]), None, "not clear which column is x"),
        ("x,rho\n1,29\n7,30\n# rho,x\n21,3\n22,5\n", None, "line 4: a block begins with other columns"),
        (rows("{x} {e}") + "\n\n" + rows("{x} {v}"), None, "of several blocks, keep one"),
        (rows("{x} {v} {e}"), None, "from 2, 3, as in column = 2"),
        ("x,a,b\n" + rows("{x},{v},{e}"), "c", "no column c. Choose"),
        ("x,a,b\n" + rows("{x},{v},{e}"), 4, "no column 4"),
        ("x,a,a\n" + rows("{x},{v},{e}"), "a", "more than one column a"),
        ("x,a\n" + rows("{x},{v}"), 1, "column 1 (x) holds coordinates"),
        (CHUNKS, None, "3 (Ncount), 4 (density/number)"),
        (CHUNKS, "Coord1", "holds coordinates"),
        (CHUNKS + "300 4 200\n  1 1 50 25\n", 4, "line 14: the last block is cut off"),
        (CHUNKS.replace("200 4 204.5", "step 200"), 4, "line 9: expected the step and the number of rows"),
        (CHUNK_TITLES, 4, "holds no numbers"),
        ("# Time-averaged data for fix 4\n# TimeStep c_t\n" + rows("{x} {v}"), None, "a series in time"),
        (
            PLUMED + rows("{x} {v} {e}"),
            None,
            '2 (file.free), 3 (der_d1), as in column = "file.free" or column = 2',
        ),
        ("#! FIELDS time d1\n" + rows("{x} {v}"), None, "a series in time"),
        (LEGENDS + rows("{x} {e} {v}"), None, "2 (Water), 3 (Na ions)"),
        (SETS, None, "holds 2 sets"),
    ],
)
def test_refusals(read, text, column, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, column)


@pytest.mark.parametrize("header", ["rho,z", "rho,x", "F,z", "rho,position"])
def test_values_that_could_pass_for_coordinates(read, header):
    values = [0.5, 3, 7.5, 9]
    assert read(f"{header}\n" + rows("{v},{x}", values)).values.tolist() == values


@pytest.mark.parametrize("column", [None, 2])
def test_row_numbers_that_cover_a_short_grid(read, column):
    with pytest.raises(InputError, match="column 1 may be x, or number the rows"):
        read(rows("{i} {v}"), column, [LINE[0] / 8])
    assert read("index f\n" + rows("{i} {v}"), column, [LINE[0] / 8]).values.tolist() == RHO


def square(pattern):
    points = [(1, 1, 1), (3, 1, 2), (1, 3, 3), (3, 3, 4)]
    return "".join(pattern.format(n=n, x=x, y=y, v=v) + "\n" for n, (x, y, v) in enumerate(points, 1))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("y,x,rho\nnm,nm,1/nm2\n" + square("{y},{x},{v}"), None),
        ("y,x,f\nfurlong,furlong,bushel\n" + square("{y},{x},{v}"), None),
        ("f z x\n" + square("{v} {y} {x}"), None),
        ("x f z\n" + square("{x} {v} {y}"), None),
        ("r,x,f\n" + square("{y},{x},{v}"), None),
        ("x,y,z\n" + square("{x},{y},{v}"), None),
        ("y x f\n" + square("{n} {y} {x} {v}"), None),
        ('"V1" "V2"\n"1" 1 3\n"2" 2 4\n', None),
        (
            CHUNK_TITLES.replace("Coord1", "OrigID Coord1 Coord2")
            + "0 4 9\n"
            + square("{n} {n} {x} {y} 7 {v}"),
            6,
        ),
        ("#! FIELDS a b f\n#! SET min_a 1\n#! SET min_b 1\n" + square("{x} {y} {v}\n"), None),
        ("#! FIELDS p.y p.x f\n#! SET min_p.y 1\n#! SET min_p.x 1\n" + square("{y} {x} {v}"), None),
    ],
)
def test_one_square(read, text, column):
    assert read(text, column, SQUARE).values.tolist() == [[1, 3], [2, 4]]


def test_a_program_s_table_in_other_dimensions(read):
    with pytest.raises(InputError, match=r"coordinates 2 \(Coord1\), but the grid has 2"):
        read(CHUNKS, 4, SQUARE)


def test_a_periodic_grid_of_plumed_closes(read):
    text = "#! FIELDS a f\n#! SET min_a 0\n#! SET max_a 8\n#! SET nbins_a 4\n#! SET periodic_a true\n"
    assert read(text + "0 10\n2 20\n4 40\n6 80\n").values.tolist() == [15, 30, 60, 45]
    with pytest.raises(InputError, match="covers x from 0 to 4"):
        read(text + "0 10\n2 20\n4 40\n")


def test_the_outer_chunks_reach_their_edges(read):
    finer = read(CHUNKS, 4, [np.arange(8) + 0.5], "density.profile")
    assert finer.values.tolist() == [29, 27, 23, 21.25, 21.75, 24, 28, 30]
    assert (
        finer.part == "column 4 (density/number), x from column 2 (Coord1), the last of 2 blocks, at step 200"
    )


def test_xvg_without_its_commands(read):
    assert read(rows("{x} {v}") + "&\n", name="plain.XVG").values.tolist() == RHO
