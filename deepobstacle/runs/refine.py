"""The course that takes a stored run further."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import yaml

from deepobstacle import resources
from deepobstacle.config.checks import flatten, unknown_key
from deepobstacle.config.schema import Config
from deepobstacle.config.stopping import refuse_foreign
from deepobstacle.errors import InputError
from deepobstacle.runs.course import Course, Round, time_limit
from deepobstacle.runs.growth import with_keys
from deepobstacle.runs.kinds import kind_of

# These hold for the first new round, and later ones grow from there.
_SIZES = ("train.steps", "train.points", "architecture.width", "optimizer.lr")
_GRID = ("architecture.grid_nodes", "architecture.grid_above")
_OTHERS = ("name", "seed", "device", "dtype", "threads", "tf32")


def check_keys(keys: Mapping[str, Any]) -> None:
    """The stored weights must keep their meaning."""
    known = {*flatten(asdict(Config())), *resources.config_groups()}
    for key in keys:
        if key not in known and key.split(".")[0] not in ("define", "tables"):
            raise unknown_key(key)
        if key not in (*_SIZES, *_GRID, *_OTHERS) and not key.startswith(("train.", "evaluation.")):
            raise InputError(
                f"{key} cannot change in a refinement. These can: train.*, evaluation.*, "
                f"{', '.join([*_SIZES[2:], *_GRID, *_OTHERS])}. For others, train a new run."
            )
    with_keys(Config(), keys)


def refinement(
    tree: Mapping[str, Any], config: Config, has_bound: bool, keys: Mapping[str, Any], now: float
) -> Course:
    """From a checkpoint and its config. The course starts by assessing the answer in it anew."""
    old, step, seconds = Course.restore(tree), int(tree["step"]), float(tree["seconds"])
    refuse_foreign(keys, stopping=config.process.model is not None)
    auto = flatten(yaml.safe_load((kind_of(config).presets / "auto.yaml").read_bytes()))
    tolerance = old.asked.train.tolerance or auto["train.tolerance"]
    bound = tree["final"].get(old.measures.relative)
    if bound and bound <= tolerance:
        tolerance = float(f"{bound / 2:.2g}")
    keys = auto | {"train.tolerance": tolerance if has_bound else None} | dict(keys)
    asked = with_keys(old.asked, keys)
    if asked.train.tolerance is not None and not has_bound:
        raise InputError(
            "train.tolerance needs the error bound, which only a loss with a flux has."
        )
    wishes = {key: value for key, value in keys.items() if key in (*_SIZES, _GRID[0])}
    if asked.architecture.width < config.architecture.width and "architecture.width" in keys:
        raise InputError(
            f"architecture.width cannot fall below this run's {config.architecture.width}."
        )
    # The answer's round, placed so that it ends now: its pace tells what the next will take.
    taken = [(r.steps, r.training_seconds) for r in old.results if r.number == old.best]
    steps, training = taken[0] if taken else (step, seconds)
    inherited = Round(
        old.round.number,
        with_keys(config, {key: value for key, value in keys.items() if key not in _SIZES}),
        first_step=step - steps,
        inherited=True,
        started=now - training,
    )
    last = inherited.number + asked.train.rounds
    return Course(asked, inherited, last, time_limit(asked, seconds), wishes)
