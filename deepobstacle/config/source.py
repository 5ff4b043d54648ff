"""A user's problem, from a file or a mapping, sorted into the parts that Hydra composes."""

import math
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from deepobstacle import resources
from deepobstacle.config import stopping
from deepobstacle.config.checks import checked, flatten
from deepobstacle.config.schema import PYTHON_FUNCTION, Config
from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem import limits
from deepobstacle.problem.file import ProblemFile, read_problem_file
from deepobstacle.problem.parts.entries import has_parts
from deepobstacle.problem.shapes import shape_named
from deepobstacle.problem.tables.entries import PYTHON_ARRAY, names_file

FUNCTION_KEYS = (
    "obstacle.formula",
    "upper_obstacle",
    "force",
    "boundary",
    "exact",
    "domain.inside",
    "diffusion",
    "velocity",
    "reaction",
    "initial",
    "payoff",
    "process.drift",
    "process.volatility",
    "process.dividend",
)
# For these an array is no table, but their entries.
_VECTOR_KEYS = ("diffusion", "velocity", "process.drift", "process.volatility", "process.dividend")
_CHOICES = ("architecture", "loss", "optimizer", "sampler", "experiment")
_GROUPS = [key for key, value in asdict(Config()).items() if isinstance(value, dict)]


@dataclass
class Source:
    keys: dict[str, Any] = field(default_factory=dict)  # nested, as in a Config
    choices: dict[str, str] = field(default_factory=dict)  # options of config groups
    functions: dict[str, Any] = field(default_factory=dict)  # and arrays, by dotted key
    file: ProblemFile | None = None

    def locate(self, error: InputError) -> InputError:
        return error if self.file is None else self.file.locate(error)


def problem_source(problem: str | os.PathLike[str] | Mapping[str, Any]) -> Source:
    """From a mapping, a file, or the name of an example."""
    if isinstance(problem, Mapping):
        return _whole_problem(problem)
    path = _find(as_path("problem", problem, "a file, an example's name or a mapping"))
    file = read_problem_file(path)
    try:
        name = path.stem.replace("$", "_").replace("?", "_")
        source = _whole_problem({"name": name} | file.keys, path.absolute().parent)
    except InputError as error:
        raise file.locate(error) from None
    source.file = file
    return source


def as_path(name: str, value: Any, what: str = "a path") -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} must be {what}, not {quoted(value)}.")
    return Path(value)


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


def _whole_problem(keys: Mapping[str, Any], folder: Path | None = None) -> Source:
    source = sort_keys(keys, folder=folder)
    if "d" not in source.keys:
        raise InputError("d is missing: give the dimension, as in 'd: 2'.")
    given = flatten(source.keys)
    stopping.refuse_foreign(given, stopping.is_stopping(given))
    if stopping.is_stopping(given):
        return source
    if "shape" not in source.keys.get("domain", {}):
        raise InputError("domain.shape is missing: write, say, 'domain: {shape: ball, radius: 1}'.")
    source.keys.setdefault("obstacle", {})
    return source


def sort_keys(
    keys: Mapping[str, Any], choices: tuple[str, ...] = _CHOICES, folder: Path | None = None
) -> Source:
    """Keys may be dotted or nested, and a group's name may be given one of its options.
    `folder` is that of the file from which they come."""
    source, groups = Source(), resources.config_groups()
    for key, value in keys.items():
        if key in choices and isinstance(value, str):
            value = (shape_named(value) or value) if key == "domain" else value
            if value not in groups[key]:
                raise InputError(
                    f"{key}: unknown option {quoted(value)}. {suggest(value, groups[key])}"
                )
            source.choices[key] = value
            continue
        if key == "obstacle" and not isinstance(value, Mapping):
            value = {"formula": value}
        for dotted, leaf in _leaves(key, value):
            if dotted.startswith("tables.") and dotted.count(".") == 1 and _is_data(leaf):
                dotted += ".file" if isinstance(leaf, str | os.PathLike) else ".values"
            _insert(source.keys, dotted, _for_config(dotted, leaf, source, folder))
    source.keys = checked(source.keys, Config)
    return source


def _leaves(key: object, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if depth > limits.NESTING:
        raise InputError(f"{str(key)[:40]}: nested deeper than the limit of {limits.NESTING}.")
    if isinstance(value, Mapping) and (value or key in _GROUPS):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner, depth + 1)
    else:
        yield str(key), value


def _is_array(value: Any) -> bool:
    shape = getattr(value, "shape", None)
    return isinstance(shape, tuple) and math.prod(shape) > 1


def _is_data(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | list | tuple) or _is_array(value)


def _for_config(key: str, value: Any, source: Source, folder: Path | None) -> Any:
    """Functions and arrays are set aside. Paths become absolute, for jobs that start elsewhere."""
    if key == "boundary" and isinstance(value, list | tuple) and has_parts(value):
        return [_part(f"boundary[{i}]", part, source, folder) for i, part in enumerate(value)]
    is_function = key in FUNCTION_KEYS or key.startswith(("boundary.", "boundary["))
    member = key.rpartition(".")[2] if key.startswith("tables.") else None
    if callable(value) and not isinstance(value, type) and is_function:
        source.functions[key] = value
        return PYTHON_FUNCTION
    is_values = member == "values" and folder is None and isinstance(value, list | tuple)
    takes_table = is_function and key not in _VECTOR_KEYS
    if is_values or (_is_array(value) and (member == "values" or takes_table)):
        source.functions[key] = value
        return PYTHON_ARRAY
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    value = _plain(key.removesuffix(".formula"), value)
    may_be_file = is_function or key == "process.correlation"
    if (member == "file" and isinstance(value, str)) or (may_be_file and names_file(value)):
        path = str((folder or Path.cwd()) / os.path.expanduser(value))
        return path.replace("${", "\\${")  # a folder's name is no interpolation
    return value


def _part(key: str, part: Any, source: Source, folder: Path | None) -> Any:
    if not isinstance(part, Mapping):
        return _for_config(key, part, source, folder)
    return {str(n): _for_config(f"{key}.{n}", value, source, folder) for n, value in part.items()}


def _insert(tree: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, name = dotted.split(".", 8)
    for parent in parents:
        tree = tree.setdefault(parent, {})
        if not isinstance(tree, dict):
            break
    if not isinstance(tree, dict) or name in tree:
        raise InputError(f"{dotted}: duplicate key; keep one.")
    tree[name] = value


def _plain(key: str, value: Any, depth: int = 0) -> Any:
    """Numbers, text and lists of them, with nothing that OmegaConf would interpret."""
    if depth > limits.NESTING:
        raise InputError(f"{key}: nested deeper than the limit of {limits.NESTING}.")
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(key, entry, depth + 1) for entry in value]
    if isinstance(value, str) and ("${" in value or "???" in value):
        raise InputError(f"{key}: '${{' and '???' are not allowed in a value.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{key} is too large a number.")
    for kind in (bool, int, float):  # not their subclasses, which OmegaConf refuses
        if isinstance(value, kind):
            return kind(value)
    if value is None or isinstance(value, str):
        return None if value is None else "".join(value)
    raise InputError(f"{key} must be a number, a text or a list, not {quoted(value)}.")
