"""Which keys belong to optimal stopping, and the settings with which it starts."""

from collections.abc import Collection

from deepobstacle import resources
from deepobstacle.errors import InputError

PRESETS = "stopping"  # the folder in conf/experiment
OWN_KEYS = ("process", "rate", "maturity", "payoff", "exercise")
_SHARED_KEYS = (
    *("name", "d", "define", "tables", "seed", "device", "dtype", "threads", "tf32"),
    *("experiment", "optimizer", "train", "hydra", "architecture.width", "architecture.depth"),
    *("evaluation.points", "evaluation.confidence", "evaluation.figures"),
    "evaluation.figure_format",
)
_INSTEAD = {
    "obstacle": "payoff",
    "duration": "maturity",
    "diffusion": "process.volatility",
    "velocity": "process.drift",
    "reaction": "rate",
    "initial": "process.start",
}
DEFAULTS = {
    "process": {"steps": 128},
    "optimizer": {"decay": 1.5},
    "train": {"steps": 2000, "points": 2048, "chunk": 8192},
    "evaluation": {"points": 3_000_000},
}
"""In the place of those of `Config`."""


def _among(key: str, names: Collection[str]) -> bool:
    return key in names or key.replace("/", ".").partition(".")[0] in names


def is_stopping(keys: Collection[str]) -> bool:
    """From the dotted keys that a user has given."""
    return any(_among(key, ["process"]) for key in keys)


def refuse_foreign(keys: Collection[str], stopping: bool) -> None:
    """Keys that belong to the other kind of problem would be ignored."""
    for key in keys:
        if not stopping and _among(key, OWN_KEYS):
            raise InputError(
                f"{key} is for optimal stopping, which needs a process. Write, say, 'process: "
                "{model: black_scholes, start: 100, volatility: 0.2}' in the place of a domain."
            )
        if stopping and not _among(key, (*OWN_KEYS, *_SHARED_KEYS)):
            instead = _INSTEAD.get(key.partition(".")[0])
            raise InputError(
                f"{key.removesuffix('.formula')} does not apply to optimal stopping, which a "
                f"process makes this problem. {f'Use {instead}' if instead else 'Remove it'}."
            )


def presets() -> list[str]:
    return sorted(path.stem for path in (resources.CONF / "experiment" / PRESETS).glob("*.yaml"))


def own_preset(override: str) -> str:
    """`experiment=accurate` means the preset of that name for stopping."""
    key, _, value = override.partition("=")
    if key != "experiment":
        return override
    names, own = value.split(","), presets()
    for name in names:
        if name in resources.config_groups()["experiment"] and name not in own:
            raise InputError(
                f"experiment={name} does not apply to optimal stopping. Choose from: "
                f"{', '.join(own)}."
            )
    return f"{key}={','.join(f'{PRESETS}/{name}' if name in own else name for name in names)}"
