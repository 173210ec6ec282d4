"""What a Jupyter notebook shows: tables in HTML, and a bar that moves in place. All text is escaped here.

The styles set no colours of text or ground, so that they suit light and dark themes alike.
"""

import base64
import html
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

_CELL = "text-align:left;vertical-align:top;padding:0.15em 1.2em 0.15em 0.4em"
_WARNING = "border-left:4px solid #e69f00;padding-left:0.6em;margin:0.4em 0"
_LONGEST_VALUE = 200


def heading(title: str, remark: str = "") -> str:
    return f'<p style="margin:0.4em 0"><b>{html.escape(title)}</b> {html.escape(remark)}</p>'


def table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """The first cell of each row names it."""

    def line(tag: str, cells: Sequence[str], first: str) -> str:
        styles = [f"{_CELL};{first}", *[_CELL] * (len(cells) - 1)]
        pairs = zip(styles, map(html.escape, cells), strict=True)
        return "<tr>" + "".join(f'<{tag} style="{style}">{text}</{tag}>' for style, text in pairs) + "</tr>"

    head = f"<thead>{line('th', header, '')}</thead>" if header else ""
    body = "".join(line("td", row, "font-family:monospace;white-space:nowrap") for row in rows)
    return f'<table style="margin-left:0;table-layout:auto">{head}<tbody>{body}</tbody></table>'


def warnings(lines: Iterable[str]) -> str:
    return "".join(f'<p style="{_WARNING}"><b>Warning:</b> {html.escape(line)}</p>' for line in lines)


def figure(path: Path, caption: str) -> str:
    """The picture goes into the notebook itself, which then needs no file beside it."""
    source = f"data:image/{path.suffix[1:]};base64,{base64.b64encode(path.read_bytes()).decode()}"
    image = (
        f'<img src="{html.escape(source)}" alt="{html.escape(path.stem)}" style="max-width:100%;zoom:0.6">'
    )
    return f'<figure style="margin:1em 0">{image}<figcaption>{html.escape(caption)}</figcaption></figure>'


def folded(title: str, content: str) -> str:
    """`content` is HTML from this module."""
    return f'<details><summary style="cursor:pointer">{html.escape(title)}</summary>{content}</details>'


def block(*parts: str) -> str:
    """The classes keep MathJax from reading a user's dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _as_typed(value: Any) -> str:
    if isinstance(value, Mapping):
        shown = {key: "…" if key == "values" else _as_typed(item) for key, item in value.items()}
        return "{ " + ", ".join(f"{key} = {item}" for key, item in shown.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_typed, value))}]"
    text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def case_html(title: str, sections: Mapping[str, Any], given: Mapping[str, Any]) -> str:
    """The keys that were `given` are in view, and those left at their defaults are folded away."""
    rows: dict[bool, list[tuple[str, str]]] = {True: [], False: []}
    for section, keys in sections.items():
        if not isinstance(keys, Mapping):  # a list of tables, such as the reactions
            rows[True] += [(f"{section}.{place}", _as_typed(one)) for place, one in enumerate(keys, 1)]
            continue
        for key, value in keys.items():
            rows[key in given.get(section, ())].append((f"{section}.{key}", _as_typed(value)))
    defaults = folded(f"{len(rows[False])} keys at their defaults", table(rows[False])) if rows[False] else ""
    return block(heading("Case", title.strip("<>").removeprefix("Case: ")), table(rows[True]), defaults)


def is_present() -> bool:
    """Whether this process is the kernel of a notebook."""
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class Bar:
    """An output of the current cell that is replaced as the work goes on. It needs no widgets."""

    def __init__(self) -> None:
        self._display = sys.modules["IPython.display"].display
        self._handle: Any = None

    def show(self, done: float, text: str) -> None:
        bar = f'<progress value="{done:.4f}" max="1" style="width:20em;vertical-align:middle"></progress>'
        content = {"text/html": block(bar, " ", html.escape(text)), "text/plain": text}
        if self._handle is None:
            self._handle = self._display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)
