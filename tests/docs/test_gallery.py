import runpy

from fddft_mpi.case.presets import preset_names
from tests.support.processes import ROOT


def test_the_script_finds_every_preset_with_its_command_and_its_time():
    sections = runpy.run_path(str(ROOT / "docs/site/gallery.py"))["sections"]()
    assert sorted(sections) == preset_names()
    for preset, section in sections.items():
        assert section["command"].endswith(f" {preset} -o {preset}.h5")
        assert section["duration"][0].isdigit()
        assert f"]({preset}.png)" in section[0]
