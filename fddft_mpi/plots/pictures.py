"""Turns drawings into files' contents."""

import base64
import io
import re
from dataclasses import dataclass

from fddft_mpi.plots.folder import SIGNATURE
from fddft_mpi.plots.lines import Drawing

_DOTS_PER_INCH, _SHOWN_DOTS_PER_INCH = 150, 92


@dataclass(frozen=True)
class Picture:
    file: str
    caption: str
    content: bytes
    width: int  # on the page

    @property
    def address(self) -> str:
        return f"data:image/{self.file[-3:]};base64,{base64.b64encode(self.content).decode()}"


def render(drawing: Drawing, prefix: str, taken: set[str]) -> Picture:
    """Its file gets a plain name that is not yet `taken`, even where case does not count."""
    name, caption, figure = drawing
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", prefix + name)[:150]
    while stem.lower() in taken:
        stem += "_"
    taken.add(stem.lower())
    if isinstance(figure, bytes):
        return Picture(f"{stem}.gif", caption, figure, int.from_bytes(figure[6:8], "little"))
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": SIGNATURE})
    return Picture(
        f"{stem}.png", caption, png.getvalue(), round(figure.get_figwidth() * _SHOWN_DOTS_PER_INCH)
    )
