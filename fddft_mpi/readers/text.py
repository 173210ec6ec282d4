"""Reads text as editors and spreadsheets save it."""

import codecs
import re
import unicodedata
from pathlib import Path

from fddft_mpi.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    if start.count(0) > len(start) / 3:  # UTF-16 without its mark
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def is_file(path: Path) -> bool:
    """A pipe counts. A name that the system refuses, being too long or out of reach, does not."""
    try:
        return path.exists() and not path.is_dir()
    except OSError:
        return False


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the name and its permissions."
        ) from None
    return decode(data, path)


def decode(data: bytes, path: Path) -> str:
    """The text with \\n line ends. Numbers and keys are ASCII, so a code page touches only comments."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # colours, in what was copied from a terminal
    if text.isascii():
        return text
    spaces = {"Zs": " ", "Cf": ""}  # no-break spaces; byte-order marks and other invisible signs
    return text.translate({ord(sign): spaces.get(unicodedata.category(sign), sign) for sign in set(text)})
