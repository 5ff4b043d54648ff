"""Where the configs and examples are: inside an installed package, or beside a checkout's."""

from pathlib import Path


def _folder(name: str) -> Path:
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name


CONF = _folder("conf")
EXAMPLES = _folder("examples")


def examples() -> dict[str, Path]:
    """The example problem files, by name."""
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}


def config_groups() -> dict[str, list[str]]:
    """The options of each config group."""
    return {
        group.name: sorted(option.stem for option in group.glob("*.yaml"))
        for group in sorted(CONF.iterdir())
        if group.is_dir() and group.name != "hydra"
    }
