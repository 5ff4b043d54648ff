"""Reading a table of points, from .npy or from text as spreadsheets save it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tokenize import TokenError

import numpy as np

from deepobstacle.errors import InputError
from deepobstacle.problem import limits
from deepobstacle.problem.sheet import Row, Sheet, axis_of, is_numbered_axis, open_sheet

Warn = Callable[[str], None]

_TIME = re.compile(r"#?\s*(t|time)\s*(?:[(\[].*[)\]]|/\s*[^\W\d]+)?", re.I)
_NEEDS_TIME = "This problem depends on time, so each point needs one."


@dataclass
class PointTable:
    points: np.ndarray  # [N, d], or with the time last [N, d + 1]
    others: list[tuple[str, list[str]]] = field(default_factory=list)  # columns, with their names
    timed: bool = False


def as_numbers(values: object, name: str, kinds: str = "fiu") -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must have rows of equal length.") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array


def as_points(values: object, d: int, name: str = "points") -> np.ndarray:
    """A float64 array [N, d]. A flat array is one point, or N points if d = 1."""
    array = as_numbers(values, name)
    if array.ndim < 2 and (d == 1 or array.size == d):
        array = array.reshape(-1, d)
    if array.ndim != 2 or array.shape[1] != d:
        raise InputError(
            f"{name} must have the shape [N, {d}] since d = {d}, not {list(array.shape)}."
        )
    return np.array(array, dtype=np.float64, order="C")


def as_timed_points(values: object, d: int, name: str = "points") -> np.ndarray:
    """A float64 array [N, d + 1], with the time last. A flat array is one point."""
    array = as_numbers(values, name)
    if array.ndim not in (1, 2) or array.shape[-1] != d + 1:
        raise InputError(
            f"{name} must have the shape [N, {d + 1}] with the time last, not {list(array.shape)}. "
            + _NEEDS_TIME
        )
    return as_points(array, d + 1, name)


def open_npy(path: Path) -> np.ndarray:
    """Mapped, so that its size is known before it is read."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, EOFError, TypeError, OverflowError, SyntaxError, TokenError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"Cannot read {path} as a .npy array of numbers: {reason}") from None


def read_points(path: Path, d: int, warn: Warn) -> np.ndarray:
    return read_point_table(path, d, warn).points


def read_point_table(
    path: Path, d: int, warn: Warn, keep: bool = False, timed: bool = False
) -> PointTable:
    """`keep` asks for the other columns too, and `timed` for the time as a last coordinate."""
    if path.suffix.lower() == ".npy":
        array = open_npy(path)
        points = as_timed_points(array, d, str(path)) if timed else as_points(array, d, str(path))
        return PointTable(points, timed=timed)

    def warn_of_file(message: str) -> None:
        warn(f"{path}: {message}")

    names = [f"x{i + 1}" for i in range(d)] + ["t"] * timed
    with open_sheet(path, limits.TABLE_BYTES, one_column=len(names) == 1) as sheet:
        if sheet.header:
            columns = axis_columns(sheet.header, d, f"d = {d}")
            columns += [_time_column(sheet.header, warn_of_file)] if timed else []
        else:
            columns = _in_order(sheet, d, timed, warn_of_file)
        numbers = sheet.numbers(columns, names, keep=keep)
    table = PointTable(numbers.values, timed=timed)
    for column, name in enumerate(sheet.header[1] if keep and sheet.header else []):
        cells = [row[column] if column < len(row) else "" for row in numbers.cells]
        if column not in columns and (name or any(cells)):
            table.others.append((name or f"column{column + 1}", cells))
    return table


def _in_order(sheet: Sheet, d: int, timed: bool, warn: Warn) -> list[int]:
    if not sheet.head:
        raise InputError("no points found. Write one point on each line.")
    count, order = d + timed, f"x1 to x{d}" + " and t" * timed
    line, cells = sheet.head[0]
    if timed and len(cells) - sheet.indent == d:
        raise InputError(f"line {line} has no time. {_NEEDS_TIME} Add it as a last column.")
    if timed and sheet.titles and len(sheet.titles[-1][1]) == len(cells):
        above, names = sheet.titles[-1]
        if any(map(_TIME.fullmatch, names[:-1])):
            raise InputError(f"line {above} names the time but no axis. Name them x1 to x{d}.")
    titles = [row for row in sheet.titles if not row[1][0].startswith("#")]
    if titles and len(titles[-1][1]) == count:
        warn(f"line {titles[-1][0]} names no axis, so the columns are taken as {order} in order.")
    if cells == [str(i) for i in range(count)] and count > 2:
        warn(f"line {line} is taken as a point. If it is a header, write {order}.")
    return list(range(sheet.indent, sheet.indent + count))


def _time_column(header: Row, warn: Warn) -> int:
    line, cells = header
    named = {i: match[1] for i, cell in enumerate(cells) if (match := _TIME.fullmatch(cell))}
    # A capital T is often a temperature, so any other spelling goes first.
    columns = [i for i, name in named.items() if name != "T"] or list(named)
    if not columns:
        raise InputError(f"line {line}: the header has no column t. {_NEEDS_TIME} Add that column.")
    if len(columns) > 1:
        raise InputError(f"line {line}: the header has more than one column for t. Rename one.")
    axis = next(cell for cell in cells if axis_of(cell) is not None)
    if named[columns[0]] == "T" and axis.lstrip("# ")[0].islower():
        warn(f"line {line}: the column T is taken as the time.")
    return columns[0]


def axis_columns(header: Row, count: int, reason: str) -> list[int]:
    """The column of each axis. `reason` says why there are `count` of them."""
    line, cells = header
    axes = [axis_of(cell) for cell in cells]
    numbered = [axis_of(cell) if is_numbered_axis(cell) else None for cell in cells]
    if all(axis in numbered for axis in range(1, count + 1)):
        axes = numbered  # beside x1 and x2, a column y is just another column
    for axis in range(1, count + 1):
        if axes.count(axis) != 1:
            fault = "more than one column" if axis in axes else "no column"
            raise InputError(
                f"line {line}: the header has {fault} for x{axis}. Name the axes x1 to x{count}, "
                "once each."
            )
    if beyond := [axis for axis in numbered if axis is not None and not 1 <= axis <= count]:
        raise InputError(
            f"line {line}: the header has a column x{beyond[0]}, but {reason}. Remove or rename it."
        )
    return [axes.index(axis) for axis in range(1, count + 1)]
