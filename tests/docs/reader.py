"""Does what a page says, as its reader would."""

import os
import re
import sys
from pathlib import Path

from tests.support.processes import ROOT, launch


def blocks(page):
    """The language and the code of each block, with the text that leads to it."""
    return re.findall(
        r"(.*?)^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    status, _, err = launch(["sh", "-e", "-c", code], PATH=path)
    assert (status, err) == (0, ""), code


def follow(page, shell=shell, python=exec):
    """Works in the current folder. Gives the names that the page's Python defines."""
    names = {}
    for text, language, code in blocks(page):
        if language == "toml":
            Path(re.findall(r"Save this as\s+`(.+?)`", text)[-1]).write_text(code, "utf-8")
        elif language == "sh":
            shell(code)
        elif language == "python":
            python(code, names)
        else:
            assert language == "math", f"{page} has a block of {language} that nothing runs"
    return names
