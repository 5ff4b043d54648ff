"""Reading a table of points, from .npy or from text as spreadsheets save it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tokenize import TokenError

import numpy as np

from deepobstacle.errors import InputError
from deepobstacle.problem import limits
from deepobstacle.problem.sheet import Row, Sheet, axis_of, is_numbered_axis, open_sheet

Warn = Callable[[str], None]


@dataclass
class PointTable:
    points: np.ndarray  # [N, d]
    others: list[tuple[str, list[str]]] = field(default_factory=list)  # columns, with their names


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


def read_point_table(path: Path, d: int, warn: Warn, keep: bool = False) -> PointTable:
    """`keep` asks for the other columns too."""
    if path.suffix.lower() == ".npy":
        return PointTable(as_points(open_npy(path), d, str(path)))
    with open_sheet(path, limits.TABLE_BYTES, one_column=d == 1) as sheet:
        if sheet.header:
            columns = axis_columns(sheet.header, d, f"d = {d}")
        else:
            columns = _in_order(sheet, d, lambda message: warn(f"{path}: {message}"))
        numbers = sheet.numbers(columns, [f"x{i + 1}" for i in range(d)], keep=keep)
    table = PointTable(numbers.values)
    for column, name in enumerate(sheet.header[1] if keep and sheet.header else []):
        cells = [row[column] if column < len(row) else "" for row in numbers.cells]
        if column not in columns and (name or any(cells)):
            table.others.append((name or f"column{column + 1}", cells))
    return table


def _in_order(sheet: Sheet, d: int, warn: Warn) -> list[int]:
    if not sheet.head:
        raise InputError("no points found. Write one point on each line.")
    titles = [row for row in sheet.titles if not row[1][0].startswith("#")]
    if titles and len(titles[-1][1]) == d:
        warn(
            f"line {titles[-1][0]} names no axis, so the columns are taken as x1 to x{d} in order."
        )
    if sheet.head[0][1] == [str(i) for i in range(d)] and d > 2:
        warn(f"line {sheet.head[0][0]} is taken as a point. If it is a header, write x1 to x{d}.")
    return list(range(sheet.indent, sheet.indent + d))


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
