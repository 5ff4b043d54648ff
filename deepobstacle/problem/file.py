"""Reading a problem file: plain YAML data, within limits, with the line of every key."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from deepobstacle.errors import InputError
from deepobstacle.problem import limits
from deepobstacle.problem.text import MINUS_SIGNS, read_text

_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class ProblemFile:
    path: Path
    keys: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)

    def locate(self, error: InputError) -> InputError:
        """The error, led by the file and by the line of the key that it starts with."""
        words = re.findall(r"\w+(?:\.\w+)*", str(error))[:5]
        line = next((f", line {self.lines[word]}" for word in words if word in self.lines), "")
        return InputError(f"{self.path}{line}: {error}")


def read_problem_file(path: Path) -> ProblemFile:
    file = ProblemFile(path)
    text = read_text(path, limits.FILE_BYTES)
    try:
        keys = _Reader(file, text).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise InputError(
            f"{path}{place}: not valid YAML ({error.problem}). Indent with spaces, and put a "
            "formula in quotes if it starts with '[', '!' or '&', holds ': ', or stands "
            "inside braces."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML ({str(error).splitlines()[0]}).") from None
    if not isinstance(keys, dict):
        raise InputError(
            f"{path}: expected keys such as 'd: 2', 'domain: ...' and 'obstacle: ...'."
        )
    file.keys = keys
    return file


class _Reader:
    """Builds values from the parser's events, so that no tag runs and no alias multiplies."""

    def __init__(self, file: ProblemFile, text: str):
        self._file = file
        self._events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, "", 0)
                if value is not None and documents:
                    raise self._error(event, "a second document; keep one problem in each file")
                documents += [] if value is None else [value]
        return documents[0] if documents else None

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._file.path}, line {event.start_mark.line + 1}: {message}.")

    def _value(self, event: Any, key: str, depth: int) -> Any:
        before = self._count
        if depth > limits.NESTING:
            raise self._error(event, f"nested deeper than the limit of {limits.NESTING}")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no finished anchor")
            value, size = self._anchors[event.anchor]
            self._add(event, size)
            return value
        if event.tag not in (None, "tag:yaml.org,2002:str", "tag:yaml.org,2002:float"):
            raise self._error(event, f"the YAML tag {event.tag} is not allowed in '{key}'")
        self._add(event, 1 + len(getattr(event, "value", "")) // 20)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event.value, plain=not event.style)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [
                self._value(item, key, depth + 1) for item in self._until(yaml.SequenceEndEvent)
            ]
        else:
            value = self._mapping(key, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _add(self, event: Any, size: int) -> None:
        self._count += size
        if self._count > limits.YAML_VALUES:
            message = f"more than the limit of {limits.YAML_VALUES:,} values, aliases included"
            raise self._error(event, message)

    def _until(self, end: type) -> Any:
        while not isinstance(event := next(self._events), end):
            yield event

    def _mapping(self, prefix: str, depth: int) -> dict[str, Any]:
        mapping = {}
        for event in self._until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain name")
            name = event.value.strip()
            key = f"{prefix}.{name}" if prefix else name
            if name in mapping:
                first = self._file.lines[key]
                raise self._error(event, f"duplicate key '{key}' (first on line {first}); keep one")
            self._file.lines[key] = event.start_mark.line + 1  # type: ignore[union-attr]
            mapping[name] = self._value(next(self._events), key, depth + 1)
        return mapping


def _scalar(text: str, plain: bool) -> Any:
    """Numbers are decimal, whatever YAML 1.1 makes of 1e-3, 010 or 1:30."""
    text = text.strip()
    number = re.sub(f"[{MINUS_SIGNS}]", "-", text)
    if _WHOLE.fullmatch(number):
        return int(number)
    if len(number) < 400 and _REAL.fullmatch(number):
        return float(number)
    return _WORDS.get(text.lower(), text) if plain else text
