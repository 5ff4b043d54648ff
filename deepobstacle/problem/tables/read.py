"""From a table's file or array to rows of coordinates and a value, or to a bare array."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem import limits
from deepobstacle.problem.sheet import Row, Sheet, axis_of, open_sheet
from deepobstacle.problem.table import as_numbers, axis_columns, open_npy
from deepobstacle.problem.tables.entries import TableEntry

_BINARY = (".npz", ".xls", ".xlsx", ".ods", ".mat")
# An array with fewer columns than this, and many times as many rows, looks like a list of points.
_NARROW, _TALL = 9, 5


@dataclass
class Rows:
    points: np.ndarray  # [N, arity]
    values: np.ndarray  # [N]; NaN at a hole
    place: Callable[[int], str]  # of a row, in words


@dataclass
class Array:
    values: np.ndarray  # with `arity` indices; NaN at a hole
    place: Callable[[tuple[int, ...]], str]  # of an entry, in words


def read_table(entry: TableEntry, name: str, arity: int) -> Rows | Array:
    if entry.file is None:
        values = entry.values
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        values = values.detach().cpu().double() if hasattr(values, "detach") else values
        return _from_array(as_numbers(values, "the array", "fiub"), entry, arity)
    if "\0" in entry.file:
        raise InputError(f"{quoted(entry.file)} is not the name of a file.")
    path = Path(os.path.expanduser(entry.file))
    if path.suffix.lower() in _BINARY:
        raise InputError(f"{path}: save the table as CSV, or as one array in a .npy file.")
    if path.suffix.lower() != ".npy":
        with open_sheet(path, limits.DATA_BYTES, one_column=arity == 1) as sheet:
            return _from_sheet(sheet, entry, name, arity)
    array = as_numbers(open_npy(path), str(path), "fiub")
    try:
        return _from_array(array, entry, arity)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_array(array: np.ndarray, entry: TableEntry, arity: int) -> Rows | Array:
    if array.size > limits.DATA_VALUES:
        raise InputError(f"more than the limit of {limits.DATA_VALUES:,} values.")
    if array.ndim != 2 or not _holds_rows(len(array), array.shape[1], entry, arity):
        return _bare(array, arity, lambda index: f"entry {list(index)}")
    if len(array) > limits.DATA_ROWS:
        raise InputError(f"more than the limit of {limits.DATA_ROWS:,} rows.")
    columns = _chosen(entry, arity, [""] * array.shape[1]) or list(range(arity + 1))
    table = array[:, columns].astype(float)
    return Rows(table[:, :-1], table[:, -1], lambda row: f"row {row} (from 0)")


def _holds_rows(height: int, width: int, entry: TableEntry, arity: int) -> bool:
    """Whether columns without names are coordinates and a value, and not a bare array."""
    if entry.is_array or entry.columns is not None:
        return not entry.is_array
    if width == arity + 1 or (arity == 1 and 1 in (height, width)):
        return width == arity + 1
    if arity == 2 and (width >= _NARROW or height < _TALL * width):
        return False
    remedy = {2: ", or give lower and upper if it is a bare array", 3: ", or use a .npy array"}
    raise InputError(
        f"it has {width} columns, but the table is called with {arity} argument"
        f"{'s' * (arity > 1)}, which takes {arity + 1}: the coordinates and the value. Choose them "
        f"with the key columns{remedy.get(arity, '')}."
    )


def _bare(array: np.ndarray, arity: int, place: Callable[[tuple[int, ...]], str]) -> Array:
    shape = array.shape
    if arity == 1 and array.ndim == 2 and 1 in shape:
        return Array(
            _bare(array.ravel(), 1, place).values,
            lambda index: place((0, *index) if shape[0] == 1 else (*index, 0)),
        )
    if array.ndim != arity or min(shape) < 2:
        raise InputError(
            f"a bare array needs one index for each of the table's arguments ({arity}), and at "
            f"least two values along each; this one has the shape {list(shape)}."
        )
    return Array(np.array(array, dtype=float), place)


def _from_sheet(sheet: Sheet, entry: TableEntry, name: str, arity: int) -> Rows | Array:
    if not sheet.head:
        raise InputError("no numbers found.")
    start, stop = sheet.indent, max(len(cells) for _, cells in sheet.head)
    titles = [row for row in sheet.titles if len(row[1]) == stop and stop - start > 1]
    if entry.columns is None and stop - start != arity + 1:
        titles = [row for row in titles if not row[1][0].startswith("#")]
    if sheet.header is None and titles:  # names, and perhaps units below them
        sheet.take_header(titles[-2] if len(titles) > 1 else titles[-1])
    if sheet.header is None:
        _require_no_numbering(sheet.head, start)
    is_one_column = sheet.header is not None and len(sheet.header[1]) == stop == 1
    if sheet.header and not entry.is_array and not is_one_column:
        columns = _chosen(entry, arity, sheet.header[1]) or _by_name(sheet, name, arity)
    elif _holds_rows(len(sheet.head), stop - start, entry, arity):
        if entry.columns is not None:
            sheet.take_header((0, [""] * stop))
        columns = _chosen(entry, arity, [""] * stop) or list(range(start, stop))
    else:
        return _bare_sheet(sheet, range(start, stop), arity)
    names = [*(f"x{axis + 1}" for axis in range(arity)), "the value"]
    numbers = sheet.numbers(columns, names, may_lack=True, most=limits.DATA_ROWS)
    lines = numbers.lines
    return Rows(numbers.values[:, :-1], numbers.values[:, -1], lambda row: f"line {lines[row]}")


def _bare_sheet(sheet: Sheet, columns: range, arity: int) -> Array:
    if sheet.header and len(columns) > 1 and any(map(axis_of, sheet.header[1])):
        raise InputError(
            f"line {sheet.header[0]} names coordinates, so lower, upper and axes do not apply."
        )
    names = [f"column {column + 1}" for column in columns]
    try:
        numbers = sheet.numbers(columns, names, most=limits.DATA_VALUES // len(columns))
    except InputError as error:
        raise InputError(
            f"{str(error).partition(' Add a header')[0]} It is read as a bare array, which has "
            "values alone, no coordinates, and nan for a hole."
        ) from None
    lines = numbers.lines
    return _bare(numbers.values, arity, lambda at: f"line {lines[at[0]]}, {names[at[1]]}")


def _require_no_numbering(head: list[Row], start: int) -> None:
    """pandas writes 0,1,2 above columns that have no names."""
    (line, cells), below = head[0], [cell for _, row in head[1:2] for cell in row[start:]]
    counts = [str(column) for column in range(len(cells) - start)]
    if len(counts) > 2 and cells[start:] == counts and below and not any(map(str.isdigit, below)):
        raise InputError(
            f"line {line} seems to number the columns. Remove it, or write 0.0 if it is data."
        )


def _label(cell: str) -> str:
    """A column's name, without a unit."""
    return cell.lstrip("# ").lower().partition("(")[0].partition("[")[0].strip()


def _chosen(entry: TableEntry, arity: int, header: list[str]) -> list[int]:
    """The columns that the entry asks for, if it does."""
    if entry.columns is None:
        return []
    labels = [_label(cell) for cell in header]
    columns = []
    for wanted in entry.columns if isinstance(entry.columns, list) else []:
        if isinstance(wanted, str) and wanted and labels.count(_label(wanted)) == 1:
            columns.append(labels.index(_label(wanted)))
        elif type(wanted) is int and 1 <= wanted <= len(header):
            columns.append(wanted - 1)
        else:
            known = [*filter(None, labels)] or [str(i + 1) for i in range(len(header))]
            raise InputError(
                f"columns: no single column is {quoted(wanted)}. {suggest(wanted, known)}"
            )
    if not len(set(columns)) == len(columns) == arity + 1:
        raise InputError(
            f"columns must list {arity + 1} different columns, the coordinates and then the value, "
            f"not {quoted(entry.columns)}."
        )
    return columns


def _by_name(sheet: Sheet, name: str, arity: int) -> list[int]:
    assert sheet.header is not None
    line, cells = sheet.header
    named = [column for column, cell in enumerate(cells) if cell]
    axes = [axis_of(cells[column]) or 0 for column in named]
    choose = "Choose the coordinates and the value with the key columns."
    if not set(range(1, arity + 1)) <= set(axes):
        # Other names, or other axes as in a section x, z: these go by their order.
        first = axes[:-1]
        if len(named) == arity + 1 and (
            not any(first) or (all(first) and first == sorted({*first}))
        ):
            return named
        raise InputError(
            f"line {line}: the header does not name the {arity} coordinates, x1 to x{arity}, and "
            f"one value. {choose} A bare array has no header."
        )
    columns = axis_columns(sheet.header, arity, f"the table is called with {arity}")
    others = [column for column in named if column not in columns]
    likely = (name.lower(), "value", "xyz"[arity : arity + 1] or "value")
    for candidates in (
        others,
        [column for column in others if sheet.holds_numbers(column)],
        *([column for column in others if _label(cells[column]) == word] for word in likely),
    ):
        if len(candidates) == 1:
            return columns + candidates
    fault = "it is not clear which column holds" if others else "the header has no column for"
    raise InputError(f"line {line}: {fault} the value. {choose}")
