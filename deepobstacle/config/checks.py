"""From plain data to a Config whose every key is known, typed and in range."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, fields, is_dataclass
from typing import Any, get_args, get_origin

from deepobstacle.config.pointers import hint
from deepobstacle.config.rules import RULES
from deepobstacle.config.schema import Config
from deepobstacle.errors import InputError, quoted
from deepobstacle.problem.parts.entries import has_parts, places_of
from deepobstacle.problem.tables.entries import CHOICES, TableEntry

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
            raise unknown_key(key, [f"{prefix}{name}" for name in types])
        kind: Any = types[name]
        if is_dataclass(kind):
            inner = checked(value, kind, f"{key}.", build)
            result[name] = kind(**inner) if build else inner  # type: ignore[operator]
            continue
        value = _converted(key, value, kind)
        result[name] = _tables(value) if key == "tables" else value
        if value is not None and key in RULES and not RULES[key][0](value):
            raise InputError(f"{key} must be {RULES[key][1]}, not {quoted(value)}.")
    return result


def unknown_key(key: str, siblings: Sequence[str] = ()) -> InputError:
    defaults = asdict(Config())
    known = dict.fromkeys([*defaults, *flatten(defaults), *siblings, "experiment"])
    return InputError(f"{key[:80]}: unknown key. {hint(key, known)}")


def flatten(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in data.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{name}.") if nested else {f"{prefix}{name}": value}
    return flat


def _tables(tables: Mapping[Any, Any]) -> dict[str, dict[str, Any]]:
    """Each entry as a mapping, also where it was a file or an array alone."""
    entries = {}
    for name, entry in tables.items():
        if not isinstance(entry, Mapping):
            if not isinstance(entry, str | list):
                raise InputError(f"tables.{name} must name a file, not {quoted(entry)}.")
            entry = {"file" if isinstance(entry, str) else "values": entry}
        entries[str(name)] = entry = checked(entry, TableEntry, f"tables.{name}.")
        for key, options in CHOICES.items():
            if key in entry and entry[key] not in options:
                raise InputError(
                    f"tables.{name}.{key} must be one of {', '.join(options)}, not "
                    f"{quoted(entry[key])}."
                )
    return entries


def _formula(key: str, value: Any) -> Any:
    """Numbers, text and lists of them. What they mean is checked when the problem is built."""
    if isinstance(value, list | tuple):
        return [_formula(key, entry) for entry in value]
    if value is None or isinstance(value, int | float | str):
        return value
    key = key.removesuffix(".formula")
    raise InputError(f"{key} must be a number or a formula, not {quoted(value)}.")


def _parts(boundary: Any) -> Any:
    """Whether each part has the right data is checked when the problem is built."""
    keys = {"boundary": deepcopy(boundary)}
    for key, (group, name) in places_of(keys).items():
        group[name] = _formula(key, group[name])
    return keys["boundary"]


def _converted(key: str, value: Any, kind: Any) -> Any:
    if key == "boundary" and has_parts(value):
        return _parts(value)
    if kind is Any:
        return _formula(key, value)
    if type(None) in get_args(kind):
        return None if value is None else _converted(key, value, get_args(kind)[0])
    if get_origin(kind) is dict:
        if value is None or isinstance(value, Mapping):
            return dict(value or {})
        what = "file" if key == "tables" else "formula"
        raise InputError(f"{key} must hold 'name: {what}' pairs, not {quoted(value)}.")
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
