"""A user's problem, from a file or a mapping, sorted into the parts that Hydra composes."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from deepobstacle import resources
from deepobstacle.config.checks import checked, flatten
from deepobstacle.config.schema import PYTHON_FUNCTION, Config
from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem.file import ProblemFile, read_problem_file

FUNCTION_KEYS = (
    "obstacle.formula",
    "upper_obstacle",
    "force",
    "boundary",
    "exact",
    "domain.inside",
)
_CHOICES = ("architecture", "loss", "optimizer", "sampler", "experiment")


@dataclass
class Source:
    keys: dict[str, Any] = field(default_factory=dict)  # nested, as in a Config
    choices: dict[str, str] = field(default_factory=dict)  # options of config groups
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)
    file: ProblemFile | None = None

    def locate(self, error: InputError) -> InputError:
        return error if self.file is None else self.file.locate(error)


def problem_source(problem: str | os.PathLike[str] | Mapping[str, Any]) -> Source:
    """From a mapping, a file, or the name of an example."""
    if isinstance(problem, Mapping):
        return _whole_problem(problem)
    path = _find(Path(problem))
    file = read_problem_file(path)
    try:
        source = _whole_problem({"name": path.stem.replace("$", "_").replace("?", "_")} | file.keys)
    except InputError as error:
        raise file.locate(error) from None
    source.file = file
    return source


def _find(path: Path) -> Path:
    examples = resources.examples()
    if os.path.exists(path) and not (os.path.isdir(path) and str(path) in examples):
        return path
    if str(path) in examples:
        return examples[str(path)]
    raise InputError(
        f"There is no problem file {path}. For an example, give its name alone. "
        f"{suggest(path.stem, examples)}"
    )


def _whole_problem(keys: Mapping[str, Any]) -> Source:
    source = sort_keys(keys)
    if "d" not in source.keys:
        raise InputError("d is missing: give the dimension, as in 'd: 2'.")
    if "shape" not in source.keys.get("domain", {}):
        raise InputError("domain.shape is missing: write, say, 'domain: {shape: ball, radius: 1}'.")
    source.keys.setdefault("obstacle", {})
    return source


def sort_keys(keys: Mapping[str, Any], choices: tuple[str, ...] = _CHOICES) -> Source:
    """Keys may be dotted or nested, and a group's name may be given one of its options."""
    source, groups = Source(), resources.config_groups()
    for key, value in keys.items():
        if key in choices and isinstance(value, str):
            if value not in groups[key]:
                raise InputError(
                    f"{key}: unknown option {quoted(value)}. {suggest(value, groups[key])}"
                )
            source.choices[key] = value
            continue
        if key == "obstacle" and not isinstance(value, Mapping):
            value = {"formula": value}
        for dotted, leaf in flatten({key: value}).items():
            if callable(leaf) and dotted in FUNCTION_KEYS:
                source.functions[dotted], leaf = leaf, PYTHON_FUNCTION
            _insert(source.keys, dotted, _plain(dotted.removesuffix(".formula"), leaf))
    source.keys = checked(source.keys, Config)
    return source


def _insert(tree: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, name = dotted.split(".", 8)
    for parent in parents:
        tree = tree.setdefault(parent, {})
        if not isinstance(tree, dict):
            break
    if not isinstance(tree, dict) or name in tree:
        raise InputError(f"{dotted}: duplicate key; keep one.")
    tree[name] = value


def _plain(key: str, value: Any) -> Any:
    """Numbers, text and lists of them, with nothing that OmegaConf would interpret."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(key, entry) for entry in value]
    if isinstance(value, str) and ("${" in value or "???" in value):
        raise InputError(f"{key}: '${{' and '???' are not allowed in a value.")
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return float(value)
    raise InputError(f"{key} must be a number, a text or a list, not {quoted(value)}.")
