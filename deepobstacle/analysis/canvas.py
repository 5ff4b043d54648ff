"""Matplotlib without a screen or global state, and with titles that are never read as TeX."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from deepobstacle.store.atomic import write_atomically

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "legend.fontsize": 8,
    "text.usetex": False,
    "axes.titley": 1.0,  # else every draw measures the axes to place the title
    "hatch.linewidth": 0.3,
    "pdf.fonttype": 42,  # TrueType: journals refuse matplotlib's default, Type 3
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DPI = 120
_PRINT_DPI = 300  # of the colour fields in a PDF or SVG file, whose lines and text are vectors


def literal(text: str) -> str:
    """A user's text, safe as a label."""
    return text.replace("$", r"\$")


def in_decades(axis: Axis) -> None:
    """Labels a logarithmic axis in plain text: matplotlib's parser of formulas is slow to start."""
    low, high = sorted(axis.get_view_interval())
    if low > 0 and high / low < 10:  # it may hold no power of ten
        axis.set_major_locator(MaxNLocator(5))
        axis.set_major_formatter("{x:.4g}")
    else:
        axis.set_major_formatter(_power_of_ten)
    axis.set_minor_locator(NullLocator())


def _power_of_ten(value: float, _: object) -> str:
    if not value:
        return "0"
    return "−" * bool(value < 0) + "10" + str(round(math.log10(abs(value)))).translate(_RAISED)


def _lay_out(figure: Figure) -> None:
    """`savefig` would draw the whole figure an extra time for this."""
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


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
        if kind == "png":
            _lay_out(figure)
            figure.savefig(picture, format=kind, dpi=_DPI, pil_kwargs={"compress_level": 3})
        else:
            figure.savefig(picture, format=kind, dpi=_PRINT_DPI)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, picture.getvalue())
