"""Every rank calls each function, and all get its answer or its error."""

import pytest

import fddft_mpi as fd
from tests.api.test_functions import DUMP, VAPOUR, WELL
from tests.support.cases import make_case
from tests.support.rare import one_cell

pytestmark = pytest.mark.mpi(min_size=2)


def test_the_work_of_one_rank_reaches_all(folder, world):
    found = fd.check(make_case())
    imported = fd.import_lammps(DUMP, WELL, folder / "md.h5", quiet=True)
    diagram = fd.phase_diagram(VAPOUR, folder / "phases.h5", quiet=True)
    rows = fd.export(imported, folder / "md.csv").read_text().splitlines()
    plots = fd.plot(diagram, folder / "plots")
    assert (len(rows), plots.report.exists()) == (1 + 4 * 40, True)
    answers = world.allgather((found, plots, diagram.attrs["written"]))
    assert answers == [answers[0]] * world.size


def test_rare_shares_its_repeats(folder, world):
    case = one_cell(125.0, end=2.0, sample_every=0.1)
    results = fd.run_rare(case, folder / "rare.h5", repeats=6, walkers=32, quiet=True)
    assert (results.attrs["ranks"], results.attrs["repeats"]) == (world.size, 6)


def test_errors_reach_all(folder):
    for call in (
        lambda: fd.check("no-such-case"),
        lambda: fd.plot(folder / "none.h5"),
        lambda: fd.export(folder / "none.h5", folder / "out.csv"),
        lambda: fd.phase_diagram(VAPOUR, folder),
        lambda: fd.import_lammps(folder / "none.dump", WELL, folder / "md.h5", quiet=True),
        lambda: fd.run_rare("ideal-gas", folder / "rare.h5"),
    ):
        with pytest.raises(fd.InputError):
            call()
