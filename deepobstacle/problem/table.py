"""Reading a table of points, from .npy or from text as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from deepobstacle.errors import InputError, quoted
from deepobstacle.problem import limits
from deepobstacle.problem.text import MINUS_SIGNS, read_text

Row = tuple[int, list[str]]  # the line number and the cells

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?|[-+]?(nan|inf)", re.I)
_AXIS = re.compile(r"#?\s*(?:x[ _]?([0-9]{1,4})|([xyz]))\s*(?:[(\[].*[)\]])?")
_PLAIN = str.maketrans(MINUS_SIGNS + "₀₁₂₃₄₅₆₇₈₉", "-" * len(MINUS_SIGNS) + "0123456789")


def as_points(values: object, d: int, name: str = "points") -> np.ndarray:
    """A float64 array [N, d]. A flat array is one point, or N points if d = 1."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must have rows of equal length.") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    if array.ndim < 2 and (d == 1 or array.size == d):
        array = array.reshape(-1, d)
    if array.ndim != 2 or array.shape[1] != d:
        raise InputError(
            f"{name} must have the shape [N, {d}] since d = {d}, not {list(array.shape)}."
        )
    return np.array(array, dtype=np.float64, order="C")


def read_points(path: Path, d: int, warn: Callable[[str], None]) -> np.ndarray:
    if path.suffix.lower() == ".npy":
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"Cannot read {path} as a .npy array of numbers: {error}") from None
        return as_points(array, d, str(path))
    text = read_text(path, limits.TABLE_BYTES)
    try:
        rows = _rows(text, d)
        columns, body = _layout(rows, d, lambda message: warn(f"{path}: {message}"))
        return _numbers(body, columns)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _rows(text: str, d: int) -> list[Row]:
    lines = text.translate(_PLAIN).split("\n")
    data = [
        line.strip(" ") for line in lines if re.search("[0-9]", line) and not line.startswith("#")
    ]
    sample = re.sub(r'"[^"]*"', "", data[len(data) // 2].rstrip()) if data else ","
    delimiter = next((mark for mark in "\t;|," if mark in sample), None)
    if delimiter == "," and d == 1 and any(_axis(line.strip(' "')) for line in lines[:50]):
        delimiter = ";"  # under a header of one column, a comma is a decimal comma
    if delimiter is None and " " in sample.strip():
        lines, delimiter = [" ".join(line.split()) for line in lines], " "
    reader = csv.reader(
        io.StringIO("\n".join(lines)), delimiter=delimiter or ";", skipinitialspace=True
    )
    rows = []
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells[:1] == ["#"]:  # as numpy.savetxt writes a header
            cells = ["#" + "".join(cells[1:2]), *cells[2:]]
        if cells:
            rows.append((reader.line_num, cells))
    return rows


def _axis(cell: str) -> int | None:
    match = _AXIS.fullmatch(cell.lower())
    return None if match is None else int(match[1]) if match[1] else "xyz".index(match[2]) + 1


def _layout(rows: list[Row], d: int, warn: Callable[[str], None]) -> tuple[list[int], list[Row]]:
    """The column of each axis, and the rows of data."""
    for index, (line, cells) in enumerate(rows[:50]):
        if any(_axis(cell) is not None for cell in cells):
            columns = _columns(line, cells, d)
            body = [
                row
                for row in rows[index + 1 :]
                if row[1] != cells and not _is_comment(row, columns)
            ]
            for at, values in body:
                if len(values) > len(cells):
                    raise InputError(
                        f"line {at} has {len(values)} cells but the header has {len(cells)}. "
                        "Decimal commas need semicolons or tabs between the columns."
                    )
            return columns, body
    rows = [row for row in rows if not _is_comment(row, [0])]
    first = next(
        (i for i, (_, cells) in enumerate(rows) if any(map(_NUMBER.fullmatch, cells))), len(rows)
    )
    if first == len(rows):
        raise InputError("no points found. Write one point on each line.")
    if first and len(rows[first - 1][1]) == d:
        warn(
            f"line {rows[first - 1][0]} names no axis, so the columns are taken as x1 to x{d} in "
            "order."
        )
    if rows[first][1] == [str(i) for i in range(d)] and d > 2:
        warn(f"line {rows[first][0]} is taken as a point. If it is a header, write x1 to x{d}.")
    indent = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows[first:])
    for line, cells in rows[first:]:
        if len(cells) - indent != d:
            raise InputError(
                f"line {line} has {len(cells) - indent} columns but d = {d}. Add a header that "
                "names "
                f"the columns x1 to x{d}; decimal commas need semicolons or tabs between columns."
            )
    return list(range(indent, indent + d)), rows[first:]


def _is_comment(row: Row, columns: list[int]) -> bool:
    first = row[1][0]
    is_error_value = re.fullmatch(r"#[A-Z/0]+[!?]?", first)  # a spreadsheet's #N/A or #DIV/0!
    return first.startswith("#") and not is_error_value and (0 in columns or len(row[1]) == 1)


def _columns(line: int, header: list[str], d: int) -> list[int]:
    axes = [_axis(cell) for cell in header]
    numbered = [
        axis if re.search("[0-9]", cell) else None for axis, cell in zip(axes, header, strict=True)
    ]
    if all(axis in numbered for axis in range(1, d + 1)):
        axes = numbered  # beside x1 and x2, a column y is just another column
    for axis in range(1, d + 1):
        if axes.count(axis) != 1:
            fault = "more than one column" if axis in axes else "no column"
            raise InputError(
                f"line {line}: the header has {fault} for x{axis}. Name the axes x1 to x{d}, "
                "once each."
            )
    if beyond := [axis for axis in numbered if axis is not None and not 1 <= axis <= d]:
        raise InputError(
            f"line {line}: the header has a column x{beyond[0]}, but d = {d}. Remove or rename it."
        )
    return [axes.index(axis) for axis in range(1, d + 1)]


def _numbers(body: list[Row], columns: list[int]) -> np.ndarray:
    points = np.empty((len(body), len(columns)))
    marks: dict[str, int] = {}
    for index, (line, cells) in enumerate(body):
        for axis, column in enumerate(columns):
            cell = cells[column] if column < len(cells) else ""
            if not _NUMBER.fullmatch(cell):
                raise InputError(
                    f"line {line}: x{axis + 1} is {quoted(cell) if cell else 'empty'}, which is "
                    "not a "
                    "number. Write plain numbers, without units or thousands separators."
                )
            if "," in cell or "." in cell:
                marks.setdefault("," if "," in cell else ".", line)
            points[index, axis] = float(cell.replace(",", "."))
    if len(marks) > 1:
        raise InputError(
            f"line {marks[',']} has a comma in a number and line {marks['.']} a point, so one of "
            "them may separate thousands. Use one decimal mark, and no thousands separator."
        )
    return points
