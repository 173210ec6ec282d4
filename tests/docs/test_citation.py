from fddft_mpi.version import __version__
from tests.support.processes import ROOT


def test_the_citation_has_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
