"""Printing. Users' text is shown as it is, never read as markup or as terminal codes."""

import re
import sys
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str, style: str = "") -> None:
    Console(soft_wrap=True).print(Text(_printable(text), style=style))


def warn(text: str) -> None:
    print(f"warning: {_printable(text)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in header:
        table.add_column(Text(_printable(title)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(str(cell))) for cell in row))
    # A log has no right margin, and a row that is one line can be searched for.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)
