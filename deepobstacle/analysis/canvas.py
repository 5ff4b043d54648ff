"""Matplotlib without a screen or global state, and with titles that are never read as TeX."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from deepobstacle.store.atomic import write_atomically

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "legend.fontsize": 8,
    "text.usetex": False,
    "hatch.linewidth": 0.3,
    "pdf.fonttype": 42,  # TrueType: journals refuse matplotlib's default, Type 3
}
_DPI = 120
_PRINT_DPI = 300  # of the colour fields in a PDF or SVG file, whose lines and text are vectors


def literal(text: str) -> str:
    """A user's text, safe as a label."""
    return text.replace("$", r"\$")


@contextmanager
def blank(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE):
        yield Figure(figsize=(width, height), layout="constrained")


@contextmanager
def canvas(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of that size in inches, written in the format that the path's suffix names."""
    kind, picture = path.suffix[1:].lower(), io.BytesIO()
    with blank(width, height) as figure:
        yield figure
        figure.savefig(picture, format=kind, dpi=_DPI if kind == "png" else _PRINT_DPI)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, picture.getvalue())
