import base64
import itertools
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path

import h5py
import pytest

import fddft_mpi as fd
from fddft_mpi.cli.main import main
from fddft_mpi.plots import catalogue, phases
from fddft_mpi.plots.run import Run
from fddft_mpi.plots.statistics import histories
from fddft_mpi.storage.lock import Lock
from tests.support.processes import ROOT, launch

COMPLETE = ROOT / "tests/data/format-1-complete.h5"
PHASES = ROOT / "tests/data/format-1-phase-diagram.h5"
MARKUP = "</pre><script>document.title='ran'</script><img src=x onerror=alert(1)>{{7*7}}&amp;"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags = "", []
        self.feed(Path(path).read_text("utf-8"))

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def values(self, tag, attribute):
        return [attributes[attribute] for name, attributes in self.tags if name == tag]


@pytest.fixture
def plot(tmp_path, monkeypatch, capsys):
    """The command, with one figure for speed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(catalogue, "OF_EACH_RUN", [])
    monkeypatch.setattr(catalogue, "OF_ALL_RUNS", [histories.cell_variance])
    return lambda *arguments: (main(["plot", *map(str, arguments)]), *capsys.readouterr())


def test_the_bare_command_makes_a_self_contained_report_without_numba_or_mpi(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(COMPLETE, "fddft.h5")
    code = (
        "import sys; sys.modules.update(numba=None, mpi4py=None);"
        "from fddft_mpi.cli.main import main; sys.exit(main(['plot']))"
    )
    status, out, err = launch([sys.executable, "-W", "error", "-c", code])
    assert (status, "fddft-plots/report.html" in out) == (0, True), err
    page, results = Page("fddft-plots/report.html"), fd.open_results("fddft.h5")
    files = page.values("figure", "id")
    assert {path.name for path in Path("fddft-plots").iterdir()} == {*files, "report.html"}
    assert {"profiles.png", "slices.png", "animation.gif", "structure-factor.png"} <= set(files)
    for file, address in zip(files, page.values("img", "src"), strict=True):
        inlined = base64.b64decode(address.removeprefix(f"data:image/{file[-3:]};base64,"))
        assert inlined == Path("fddft-plots", file).read_bytes()
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    assert all(text in page.text for text in [results.attrs["case"], "fddft.h5: complete"])


def test_users_text_stays_text(plot):
    names = ["_<b>$\\frac{$ 水.h5", "a/same.h5", "b/same.h5"]
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        shutil.copy(COMPLETE, name)
    with h5py.File(names[0], "r+") as file:
        file.attrs["case"] += f"# {MARKUP}\n"
        file.attrs["warnings"] = f"Beware {MARKUP}"
    assert plot(*names)[::2] == (0, "")
    page = Page("compared-plots/report.html")
    assert all(text in page.text for text in [f"# {MARKUP}", f"Beware {MARKUP}", *names])
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert len(page.values("img", "src")) == 1


def test_phase_diagrams_are_compared_and_mix_with_runs(plot, monkeypatch):
    all_figures = phases.figures
    monkeypatch.setattr(phases, "figures", lambda results: itertools.islice(all_figures(results), 1))
    shutil.copy(PHASES, "other.h5")
    assert plot(PHASES, COMPLETE, "other.h5")[::2] == (0, "")
    files = Page("compared-plots/report.html").values("figure", "id")
    assert files[0] == "phase-diagrams.png"
    assert [file[0] for file in files[1:]] == ["1", "2", "3"]


def test_a_name_with_an_underscore_is_in_the_legend():
    runs = [Run(fd.open_results(COMPLETE), name, number) for number, name in enumerate(["_a.h5", "b.h5"])]
    ((_, _, figure),) = histories.free_energy(runs)
    assert [text.get_text().strip("\u200b") for text in figure.legends[0].texts] == ["_a.h5", "b.h5"]


def test_plotting_again_removes_only_its_own_stale_figures(plot, monkeypatch):
    assert plot(COMPLETE, "-o", "out")[0] == 0
    shutil.copy("out/variance.png", "out/for-the-paper.png")
    Path("out/notes.txt").write_text("mine")
    monkeypatch.setattr(catalogue, "OF_ALL_RUNS", [histories.particle_number])
    assert plot(COMPLETE, "-o", "out")[0] == plot(COMPLETE, COMPLETE, "-o", "out")[0] == 0
    left = {path.name for path in Path("out").iterdir()}
    assert left == {"for-the-paper.png", "notes.txt", "particles.png", "report.html"}
    Path("out/particles.png").write_text("mine now")
    monkeypatch.setattr(catalogue, "OF_ALL_RUNS", [])
    assert plot(COMPLETE, "-o", "out")[0] == 0
    assert Path("out/particles.png").read_text() == "mine now"


@pytest.mark.parametrize("name", ["report.html", "variance.png"])
def test_a_users_file_of_the_same_name_is_not_replaced(plot, name):
    Path(name).write_text("mine")
    status, _, err = plot(COMPLETE, "-o", ".")
    assert (status, name in err, "-o" in err) == (2, True, True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "mine")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "There is no file fddft.h5"),
        ([COMPLETE, "case.toml"], "case.toml is not a results file"),
        (["cut.h5"], "cut.h5 is truncated"),
        ([COMPLETE, "-o", "case.toml"], "Name a folder"),
        ([COMPLETE, "-o", "case.toml/below"], "Cannot write in the folder"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_made(plot, arguments, message):
    Path("case.toml").write_text("[grid]")
    Path("cut.h5").write_bytes(COMPLETE.read_bytes()[:3000])
    status, _, err = plot(*arguments)
    assert (status, message in err) == (2, True), err
    assert len(list(Path().iterdir())) == 2


def test_a_run_before_its_first_checkpoint_is_named_as_such(plot, tmp_path):
    lock = Lock(tmp_path / "fddft.h5")
    message = plot()[2]
    lock.release()
    assert "first checkpoint is still to come" in message
