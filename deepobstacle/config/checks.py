"""From plain data to a Config whose every key is known, typed and in range."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any, get_args, get_origin

from deepobstacle.config.schema import Config
from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem import limits

Rule = tuple[Callable[[Any], bool], str]
_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "a text"}
_POSITIVE: Rule = (lambda value: value > 0, "positive")


def _between(low: int, high: int) -> Rule:
    return lambda value: low <= value <= high, f"from {low:,} to the limit of {high:,}"


def _one_of(*options: str) -> Rule:
    return lambda value: value in options, f"one of {', '.join(options)}"


_RULES: dict[str, Rule] = {
    "d": _between(1, limits.DIMENSION),
    "seed": _between(0, 2**63 - 1),
    "device": (
        lambda value: bool(re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,3})?", value)),
        "auto, cpu, cuda or cuda:N",
    ),
    "dtype": _one_of("float32", "float64"),
    "threads": _between(1, 1024),
    "architecture.ansatz": _one_of("smooth_max", "paper"),
    "architecture.width": _between(1, 4096),
    "architecture.depth": _between(1, 64),
    "architecture.activation": _one_of("tanh", "softplus", "relu"),
    "architecture.softplus_beta": _POSITIVE,
    "architecture.smoothing": _POSITIVE,
    "architecture.positive_map": _one_of("square", "relu"),
    "architecture.multiplier_widths": (
        lambda widths: 1 <= len(widths) <= 64 and all(1 <= width <= 4096 for width in widths),
        "a list of 1 to 64 widths from 1 to 4096",
    ),
    "architecture.step_width": _POSITIVE,
    "loss.functional": _one_of("J", "L", "energy", "energy_penalty", "residual"),
    "loss.penalty": _POSITIVE,
    "optimizer.name": _one_of("adam", "soap", "lbfgs"),
    "optimizer.lr": _POSITIVE,
    "optimizer.betas": (
        lambda betas: len(betas) == 2 and all(0 <= beta < 1 for beta in betas),
        "two numbers from 0 to below 1",
    ),
    "optimizer.warmup": _between(0, 10**12),
    "optimizer.decay": _between(0, 10),
    "optimizer.clip": _POSITIVE,
    "optimizer.precondition_every": _POSITIVE,
    "optimizer.iterations": _between(1, 1000),
    "train.steps": _between(1, 10**12),
    "train.points": _between(1, 10**7),
    "train.chunk": _POSITIVE,
    "train.seconds": _POSITIVE,
    "train.tolerance": _POSITIVE,
    "train.parameter_bound": _POSITIVE,
    "train.recoveries": _between(0, 100),
    "train.checkpoint_seconds": (lambda value: value >= 0, "zero or more"),
    "evaluation.points": _between(1024, 10**8),
    "evaluation.confidence": (lambda value: 0.5 <= value < 1, "from 0.5 to below 1"),
    "evaluation.uniform_points": _between(0, 10**7),
}


def to_config(data: Mapping[str, Any]) -> Config:
    """Keys that are absent keep their defaults."""
    return Config(**checked(data, Config, build=True))


def checked(data: Any, schema: Any, prefix: str = "", build: bool = False) -> dict[str, Any]:
    """The given keys of a dataclass, with their values converted."""
    if not isinstance(data, Mapping):
        raise InputError(f"{prefix.rstrip('.')} must hold keys with values, not {quoted(data)}.")
    types = {member.name: member.type for member in fields(schema)}
    result = {}
    for name, value in data.items():
        key = f"{prefix}{name}"
        if name not in types:
            raise unknown_key(key)
        kind: Any = types[name]
        if is_dataclass(kind):
            inner = checked(value, kind, f"{key}.", build)
            result[name] = kind(**inner) if build else inner  # type: ignore[operator]
            continue
        result[name] = value = _converted(key, value, kind)
        if value is not None and key in _RULES and not _RULES[key][0](value):
            raise InputError(f"{key} must be {_RULES[key][1]}, not {quoted(value)}.")
    return result


def unknown_key(key: str) -> InputError:
    defaults = asdict(Config())
    known = [*defaults, *flatten(defaults), "experiment"]
    endings = [name for name in known if name.endswith(f".{key}")]
    hint = f"Did you mean '{endings[0]}'?" if endings else suggest(key, set(known))
    return InputError(f"{key[:80]}: unknown key. {hint}")


def flatten(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in data.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{name}.") if nested else {f"{prefix}{name}": value}
    return flat


def _converted(key: str, value: Any, kind: Any) -> Any:
    if kind is Any:
        return value
    if type(None) in get_args(kind):
        return None if value is None else _converted(key, value, get_args(kind)[0])
    if get_origin(kind) is dict:
        if value is None or isinstance(value, Mapping):
            return dict(value or {})
        raise InputError(f"{key} must hold 'name: formula' pairs, not {quoted(value)}.")
    if get_origin(kind) is list:
        if isinstance(value, list | tuple):
            return [_converted(key, entry, get_args(kind)[0]) for entry in value]
        raise InputError(f"{key} must be a list, not {quoted(value)}.")
    number = type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)
    if number and (kind is float or (kind is int and value == int(value))):
        return kind(value)
    if kind in (str, bool) and isinstance(value, kind):
        return value
    raise InputError(f"{key} must be {_KINDS[kind]}, not {quoted(value)}.")
