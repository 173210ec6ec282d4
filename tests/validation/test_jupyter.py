"""A real Jupyter kernel. Only `make validate` installs it: pip install nbclient ipykernel."""

import nbformat
from nbclient import NotebookClient

from tests.support.processes import PATIENCE, ROOT

CELLS = [
    'import fddft_mpi as fd\ncase = fd.load_case("double-well").replace({"ensemble.trajectories": 64})\ncase',
    "fd.check(case)",
    'results = fd.run(case, "well.h5")\nresults',
    "fd.plot(results)",
]


def test_each_cell_shows_html_and_progress_is_one_output(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    NotebookClient(book, timeout=PATIENCE, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [cell.outputs[-1].data["text/html"] for cell in book.cells]
    for page, phrase in zip(
        shown, ["fluid.potential", "stability limit", "density_mean", "<img"], strict=True
    ):
        assert phrase in page
    (bar,) = [output for output in book.cells[2].outputs if output.output_type == "display_data"]
    assert '<progress value="1.0000"' in bar.data["text/html"]
    assert [output for cell in book.cells for output in cell.outputs if output.get("name") == "stderr"] == []
