"""What a notebook shows. tests/validation/test_jupyter.py has a real kernel."""

import shutil
import sys
import types
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.workflows import progress
from tests.support.cases import make_case
from tests.support.interrupts import signal_after, small_pieces
from tests.workflows.export.files import OLD

MARKUP = "<script>a & 'b'<script>"


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(shown._repr_html_())
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_case_shows_its_own_keys_first_and_no_packed_numbers():
    page = Page(make_case(potential="where(x<2, 1, 0)", density=np.linspace(1, 2, 8)))
    given, defaults = page.text.split("keys at their defaults")
    assert 'fluid.potential "where(x<2, 1, 0)"' in given
    assert "initial.density { values = … }" in given
    assert ("scheme.noise" in given, 'scheme.noise "face"' in defaults) == (False, True)


@pytest.mark.parametrize("path", OLD, ids=lambda path: path.stem)
def test_results_show_every_variable(path):
    with fd.open_results(path) as results:
        words = Page(results).text.split()
        assert [name for name in results if name.removesuffix("_error") not in words] == []
        assert ("saved)," in words or "saved)" in words) == (results.attrs["status"] == "partial")
    assert str(path) in Page(results).text


def test_users_text_stays_text(tmp_path):
    (tmp_path / f"{MARKUP}.csv").write_text("900\n" * 8)
    case = make_case(density={"file": str(tmp_path / f"{MARKUP}.csv")})
    path = shutil.copy(OLD[0], tmp_path / f"{MARKUP}.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["warnings"] = file.attrs["note"] = file["density_mean"].attrs["long_name"] = MARKUP
    for shown, count in ((case, 1), (fd.check(case), 1), (fd.open_results(path), 4)):
        page = Page(shown)
        assert ("script" in page.tags, page.text.count(MARKUP)) == (False, count)


@pytest.fixture
def outputs(monkeypatch):
    """Stands in for a kernel: each output, with every text that it has shown."""
    shown = []

    def display(content, raw, display_id):
        shown.append([content["text/plain"]])
        return types.SimpleNamespace(update=lambda content, raw: shown[-1].append(content["text/plain"]))

    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
    return shown


def test_progress_is_one_output_that_ends_where_the_run_does(outputs, tmp_path):
    case, path = make_case(step=0.01), tmp_path / "out.h5"
    with small_pieces(16, steps=25):
        with signal_after(2), pytest.raises(fd.Stopped):
            fd.run(case, path)
        saved = 100 * fd.open_results(path).attrs["progress"]
        fd.run(case, path)
    fd.run(case, path, overwrite=True, quiet=True)
    stopped, resumed = ([float(text.split("%")[0]) for text in output] for output in outputs)
    assert (stopped[0], stopped[-1], resumed[0], resumed[-1]) == pytest.approx((0, saved, saved, 100))
    assert resumed == sorted(resumed)
    assert len(set(resumed)) > 2
