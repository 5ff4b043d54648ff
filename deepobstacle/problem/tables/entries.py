"""What a problem says about its tables."""

import re
from dataclasses import dataclass
from typing import Any

PYTHON_ARRAY = "<python array>"
"""Stands in the config for a table that was given to `solve` as an array."""

DEGREES = {"smooth": 3, "cubic": 3, "linear": 1, "nearest": 0}
CHOICES = {"interpolation": tuple(DEGREES), "holes": ("refuse", "fill")}
_FILE = re.compile(r"[^\n]*\.(csv|tsv|txt|dat|xyz|asc|npy|npz|xlsx?|ods|mat)", re.I)


@dataclass
class TableEntry:
    """An entry of `tables`. docs/tables.md explains each key."""

    file: str | None = None
    values: Any = None
    interpolation: str = "smooth"
    holes: str = "refuse"
    columns: Any = None
    lower: Any = None
    upper: Any = None
    axes: list[str] | None = None
    checksum: str | None = None  # written by the run, so that runs on other data differ in config

    @property
    def is_array(self) -> bool:
        """Whether it has a key that only a bare array takes."""
        return any(value is not None for value in (self.lower, self.upper, self.axes))


def names_file(source: object) -> bool:
    """Whether the text that stands in the place of a formula is a table's file."""
    return isinstance(source, str) and bool(_FILE.fullmatch(source))
