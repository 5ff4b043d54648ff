"""Matplotlib without a screen or global state, and with titles that are never read as TeX."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from deepobstacle.store.atomic import write_atomically


def literal(text: str) -> str:
    """A user's text, safe as a label."""
    return text.replace("$", r"\$")


@contextmanager
def canvas(path: Path, width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context({"font.size": 9, "legend.fontsize": 8, "text.usetex": False}):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=100)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, picture.getvalue())
