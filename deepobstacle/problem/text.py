"""Text files as editors and spreadsheets save them, and text for spreadsheets to read."""

import codecs
import re
from pathlib import Path

from deepobstacle.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MINUS_SIGNS = "−–‐‑"


def read_text(path: Path, limit: int) -> str:
    """The file's text with plain line ends and spaces.

    Bytes that are not Unicode become U+FFFD: harmless in a comment or a title, and refused by
    whoever reads a formula or a number, since their code page cannot be known.
    """
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
            if len(data) > limit or path.stat().st_size > limit:
                raise InputError(f"{path} is larger than the limit of {limit:,} bytes.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    text = data.decode(_encoding(data), errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    return re.sub("[\u00a0\u2009\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))


def inert(text: str) -> str:
    """A spreadsheet would run a text such as -x^2 as a formula; an apostrophe keeps it text."""
    runs = text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
    return f"'{text}" if runs else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"
