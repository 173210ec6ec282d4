"""Runs the commands of the gallery, and renews its pictures and running times. Arguments name the presets."""

import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import fddft_mpi as fd

PAGE = Path(__file__).parents[1] / "gallery/presets.md"
SECTION = re.compile(
    r"^## (?P<preset>\S+)\n(?:(?!^## ).)*?^```sh\n(?P<command>[^\n]+)\n```\n\n"
    r"It takes (?P<duration>[^.]+)\. The picture is `(?P<figure>[^`]+)`",
    re.DOTALL | re.MULTILINE,
)
FRONT_PAGE = "spinodal-2d"  # the preset that the README shows
WIDEST = 1100  # pixels


def sections() -> dict[str, re.Match[str]]:
    return {section["preset"]: section for section in SECTION.finditer(PAGE.read_text("utf-8"))}


def _in_words(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 120 else f"{seconds / 60:.0f} minutes"


def _save_small(source: Path, target: Path) -> None:
    with Image.open(source) as drawn:
        picture = drawn.convert("RGB")
    picture.thumbnail((WIDEST, WIDEST), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(target, optimize=True)


def _draw_front_page(results_file: Path, picture: Path) -> None:
    with fd.open_results(results_file) as results:
        times, densities = results["time"], results["trajectory_density"][0]
    figure = Figure(figsize=(9, 2.0), layout="constrained")
    samples = [round(share * (len(times) - 1)) for share in (0.05, 0.15, 0.25, 0.5, 1)]
    for panel, sample in zip(figure.subplots(1, len(samples)), samples, strict=True):
        image = panel.imshow(densities[sample].T, origin="lower", vmin=0, vmax=densities.max())
        panel.set(title=f"t = {times[sample]:g}", xticks=[], yticks=[])
    figure.colorbar(image, ax=figure.axes, label="density ρ", pad=0.01, shrink=0.9)
    figure.savefig(picture, dpi=110)


def renew(preset: str, folder: Path) -> None:
    def call(command: str) -> float:
        began = time.monotonic()
        subprocess.run(shlex.split(command), cwd=folder, check=True, stdin=subprocess.DEVNULL)
        return time.monotonic() - began

    call(f"fddft check {preset}")  # compiles, so that the run need not
    duration = _in_words(call(sections()[preset]["command"]))
    call(f"fddft plot {preset}.h5 -o plots")
    if preset == FRONT_PAGE:
        _draw_front_page(folder / f"{preset}.h5", folder / "front.png")
        _save_small(folder / "front.png", PAGE.with_name("front.png"))
    section = sections()[preset]  # read again, since the page may have been edited meanwhile
    _save_small(folder / "plots" / section["figure"], PAGE.with_name(f"{preset}.png"))
    start, end = section.span("duration")
    PAGE.write_text(section.string[:start] + duration + section.string[end:], "utf-8")


def main(presets: list[str]) -> None:
    if unknown := [preset for preset in presets if preset not in sections()]:
        sys.exit(f"{PAGE} has no section for {', '.join(unknown)}. It has {', '.join(sections())}.")
    for preset in presets or sections():
        with tempfile.TemporaryDirectory() as folder:
            renew(preset, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
