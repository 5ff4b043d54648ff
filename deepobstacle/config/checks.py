"""From plain data to a Config whose every key is known, typed and in range."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any, get_args, get_origin

from deepobstacle.config.rules import RULES
from deepobstacle.config.schema import Config
from deepobstacle.errors import InputError, quoted, suggest

_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "a text"}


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
        if value is not None and key in RULES and not RULES[key][0](value):
            raise InputError(f"{key} must be {RULES[key][1]}, not {quoted(value)}.")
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
