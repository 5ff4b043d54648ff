"""`deepobstacle list`."""

from itertools import takewhile
from pathlib import Path

from deepobstacle import resources
from deepobstacle.cli.terminal import print_table, say


def show_choices() -> None:
    groups = resources.config_groups()
    print_table(
        ["group", "options"], [[name, ", ".join(options)] for name, options in groups.items()]
    )
    print_table(
        ["example", "what it is"],
        [[name, _blurb(path)] for name, path in resources.examples().items()],
    )
    say(f"Run one with `deepobstacle train NAME`, or copy its file from {resources.EXAMPLES}")


def _blurb(path: Path) -> str:
    """The first sentence of the file's opening comment."""
    comment = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
    return " ".join(line.lstrip("# ") for line in comment).split(". ")[0].rstrip(".")
