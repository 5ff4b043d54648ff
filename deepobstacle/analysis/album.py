"""Where pictures go, and in which format. Unlike matplotlib, this is quick to import."""

from dataclasses import dataclass
from pathlib import Path

FORMATS = ("png", "pdf", "svg")


@dataclass(frozen=True)
class Album:
    folder: Path
    format: str = "png"

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.{self.format}"
