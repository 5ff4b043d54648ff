"""The tables that a problem's formulas call, and with how many arguments."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from deepobstacle.errors import InputError
from deepobstacle.problem import limits
from deepobstacle.problem.tables.entries import PYTHON_ARRAY, names_file

_WHOLE_POINT = re.compile(r"\bX\b(?!\s*[\[(])")
_REDUCTION = re.compile(r"\b(norm|sum|prod|dot|mean|min|max)\b")


def is_shorthand(source: object) -> bool:
    """Whether a table stands in the place of a formula."""
    return names_file(source) or (isinstance(source, str) and source == PYTHON_ARRAY)


def free_name(key: str, keys: Mapping[str, Any]) -> str:
    """A name for the table that stands under a key."""
    name = re.sub(r"\W+", "_", f"{key}.table")
    while name in keys["define"] or {"file", "values"} & set(keys["tables"].get(name, {})):
        name += "_"
    return name


def arity_of(name: str, sources: Iterable[object], d: int) -> int | None:
    """By its first call. This is needed before the file is read: three columns may be x, y and a
    value, or a narrow array. The compiler then holds every call to it."""
    for text in map(str, sources):
        if call := re.search(rf"(?<![\w.]){re.escape(name)}\s*\(", text):
            count, depth, end = 1, 1, call.end()
            while depth and end < len(text):
                depth += (text[end] == "(") - (text[end] == ")")
                count += depth == 1 and text[end] == ","
                end += 1
            inner = text[call.end() : end]
            if count == 1 and _WHOLE_POINT.search(inner) and not _REDUCTION.search(inner):
                count = d
            if count > limits.TABLE_ARITY:
                raise InputError(
                    f"a table has at most {limits.TABLE_ARITY} coordinates, not {count}. Name it "
                    "under tables, and call it with fewer, as in ground(x1, x2) or profile(r)."
                )
            return count
    return None
