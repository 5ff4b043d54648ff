"""Cells and numbers from text as spreadsheets save it, in blocks so that memory stays small."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from deepobstacle.errors import InputError, quoted
from deepobstacle.problem.text import MINUS_SIGNS, read_text

Row = tuple[int, list[str]]  # the line number and the cells

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?|[-+]?(nan|inf)", re.I)
_MISSING = re.compile(r"|n/?a|null|none|#[A-Z/0]+[!?]?", re.I)
_AXIS = re.compile(r"#?\s*(?:x[ _]?([0-9]{1,4})|([xyz]))\s*(?:[(\[].*[)\]])?")
_UNIT = re.compile(r"(1\s*/|[^0-9=]).{0,30}")
_PLAIN = str.maketrans(MINUS_SIGNS + "₀₁₂₃₄₅₆₇₈₉", "-" * len(MINUS_SIGNS) + "0123456789")
_OF_NUMBERS = b"0123456789+-.,eEnaifNAIF \n"  # from these, float() reads no more than _NUMBER
_HEAD = 50  # rows in which a header is looked for
# Few enough to be freed before the garbage collector sees them: 7,000 took four times as long.
_BLOCK_ROWS = 200
_BLOCK_CHARACTERS = 1 << 18


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_PLAIN)))


def axis_of(cell: str) -> int | None:
    """The axis, from 1, that a header's cell names."""
    match = _AXIS.fullmatch(cell.lower().translate(_PLAIN))
    return None if match is None else int(match[1]) if match[1] else "xyz".index(match[2]) + 1


def is_numbered_axis(cell: str) -> bool:
    return axis_of(cell) is not None and bool(re.match(r"#?\s*[xX][ _]?[0-9₀-₉]", cell))


@dataclass
class Numbers:
    values: np.ndarray  # [rows, columns]
    lines: np.ndarray  # [rows]
    cells: list[tuple[str, ...]]  # of each row, if they were asked for


@contextmanager
def open_sheet(path: Path, limit: int, one_column: bool = False) -> Iterator["Sheet"]:
    """Errors inside are led by the path. `one_column` says that a lone column may be meant."""
    text = read_text(path, limit)
    try:
        yield Sheet(text, one_column)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


class Sheet:
    """`header` is the row that names an axis, if any does. `titles` are the rows that are skipped
    above it or above the numbers, and `head` are the first rows below."""

    def __init__(self, text: str, one_column: bool):
        delimiter, lines = _delimiter(text, one_column), _lines(text)
        if delimiter == " ":
            lines = (" ".join(line.split()) + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        self._rest = ((reader.line_num, cells) for cells in reader)
        rows = (row for row in map(_tidy, self._rest) if row[1])
        first = list(islice(rows, _HEAD))
        width = max((len(cells) for _, cells in first if cells[0][:1] != "#"), default=0)
        at = next((i for i, row in enumerate(first) if _is_header(row[1], width)), None)
        self.header: Row | None = None
        self.titles: list[Row] = []
        self.head: list[Row] = []
        self._repeated: list[list[str]] = []  # the header and the units, where files were joined
        if at is not None:
            self.titles, self.head = first[:at], [*first[at + 1 :], *islice(rows, 2)]
            self.take_header(first[at])
            if delimiter == " ":  # a unit belongs to the name before it: x (m) y (m)
                line, cells = first[at]
                self.header = line, [cell for cell in cells if not cell.startswith(("(", "["))]
            return
        for row in chain(first, rows):
            if _is_comment(row[1], True):
                self.titles += [] if self.head else [row]
            else:
                (self.head if self.head or any(map(is_number, row[1])) else self.titles).append(row)
            if len(self.head) >= _HEAD and row[0] >= first[-1][0]:
                break

    @property
    def indent(self) -> int:
        """The number of empty columns on the left."""
        return min(next(i for i, cell in enumerate(cells) if cell) for _, cells in self.head)

    def holds_numbers(self, column: int) -> bool:
        return any(is_number(cells[column]) for _, cells in self.head if column < len(cells))

    def take_header(self, row: Row) -> None:
        self.header = row
        self._repeated.append(row[1])

    def numbers(
        self,
        columns: Sequence[int],
        names: Sequence[str],
        may_lack: bool = False,
        keep: bool = False,
        most: int | None = None,
    ) -> Numbers:
        """Reads the rest of the sheet, of at `most` so many rows. With `may_lack`, a cell of the
        last column that is empty, or marked as missing, gives NaN."""
        parts = [Numbers(np.empty((0, len(columns))), np.empty(0, int), [])]
        marks: dict[str, int] = {}
        count = 0
        for block in self._blocks(columns):
            values = self._at_once(block, columns, marks)
            if values is None:
                block = [row for row in map(_tidy, block) if self._is_data(row[1], columns)]
                values = np.empty((len(block), len(columns)))
                for index, row in enumerate(block):
                    self._check_width(row, columns, may_lack)
                    values[index] = _convert(row, columns, names, may_lack, marks)
            if most is not None and (count := count + len(block)) > most:
                raise InputError(f"more than the limit of {most:,} rows.")
            lines = np.fromiter(map(itemgetter(0), block), int, len(block))
            parts.append(Numbers(values, lines, [tuple(_tidy(row)[1]) for row in block if keep]))
        if len(marks) > 1:
            raise InputError(
                f"line {marks[',']} has a comma in a number and line {marks['.']} a point, so one "
                "of them may separate thousands. Use one decimal mark, and no thousands separator."
            )
        return Numbers(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.lines for part in parts]),
            [cells for part in parts for cells in part.cells],
        )

    def _blocks(self, columns: Sequence[int]) -> Iterator[list[Row]]:
        head = [row for row in self.head if self._is_data(row[1], columns)]
        if self.header and head and _is_units(head[0][1], columns):
            self._repeated.append(head.pop(0)[1])
        yield head
        while block := list(islice(self._rest, _BLOCK_ROWS)):
            yield block

    def _is_data(self, cells: list[str], columns: Sequence[int]) -> bool:
        if not cells or cells in self._repeated:
            return False
        return not _is_comment(cells, not self.header or 0 in columns)

    def _at_once(
        self, block: list[Row], columns: Sequence[int], marks: dict[str, int]
    ) -> np.ndarray | None:
        """The fast way, for a block of nothing but well-formed rows."""
        rows = [cells for _, cells in block]
        if len(set(map(len, rows))) != 1 or len(rows[0]) <= max(columns):
            return None
        table = list(zip(*rows, strict=True))
        start, stop = (0, len(self.header[1])) if self.header else (columns[0], columns[-1] + 1)
        if any(map(any, table[:start] + table[stop:])):
            return None
        text = "\n".join(chain.from_iterable(table[column] for column in columns))
        text = text if text.isascii() else text.translate(_PLAIN)
        found = [mark for mark in ",." if mark in text]
        if text.encode().translate(None, _OF_NUMBERS) or not set(found) <= set(marks):
            return None  # a new mark, too: its line is wanted
        with suppress(ValueError):
            cells = text.replace(",", ".").split("\n")
            values = np.fromiter(map(float, cells), float, len(cells))
            return values.reshape(len(columns), len(rows)).T
        return None

    def _check_width(self, row: Row, columns: Sequence[int], may_lack: bool) -> None:
        line, cells = row
        if self.header:
            if len(cells) > len(self.header[1]):
                raise InputError(
                    f"line {line} has {len(cells)} cells but the header has {len(self.header[1])}. "
                    "Decimal commas need semicolons or tabs between the columns."
                )
            return
        width = len(cells) - (0 if any(cells[: columns[0]]) else columns[0])
        if not len(columns) - may_lack <= width <= len(columns) or any(cells[: columns[0]]):
            raise InputError(
                f"line {line} has {width} columns where {len(columns)} are expected. Add a header "
                "that names the columns x1, x2, ...; decimal commas need semicolons or tabs "
                "between columns."
            )


def _convert(
    row: Row, columns: Sequence[int], names: Sequence[str], may_lack: bool, marks: dict[str, int]
) -> list[float]:
    line, cells = row
    values = []
    for column, name in zip(columns, names, strict=True):
        cell = cells[column].translate(_PLAIN) if column < len(cells) else ""
        if may_lack and column == columns[-1] and _MISSING.fullmatch(cell):
            cell = "nan"
        if not _NUMBER.fullmatch(cell):
            raise InputError(
                f"line {line}: {name} is {quoted(cell) if cell else 'empty'}, which is not a "
                "number. Write plain numbers, without units or thousands separators."
            )
        if "," in cell or "." in cell:
            marks.setdefault("," if "," in cell else ".", line)
        values.append(float(cell.replace(",", ".")))
    return values


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK_CHARACTERS) % (len(text) + 1)
        yield from [line + "\n" for line in text[start:stop].split("\n")]
        start = stop + 1


def _delimiter(text: str, one_column: bool) -> str:
    lines = text[: text.find("\n", _BLOCK_CHARACTERS) % (len(text) + 1)].split("\n")
    data = [line for line in lines if re.search("[0-9]", line) and not line.startswith("#")]
    sample = re.sub(r'"[^"]*"', "", data[len(data) // 2].strip(" ").rstrip()) if data else ","
    marks = [mark for mark in "\t;|," if mark in sample]
    if marks == [","] and one_column and any(axis_of(line.strip(' "')) for line in lines[:_HEAD]):
        return ";"  # under a header of one column, a comma is a decimal comma
    for mark in marks:  # a label may hold a semicolon; the header knows better
        splits = (line.split(mark) for line in lines[:_HEAD] if mark in line)
        if any(_names_axis([cell.strip(' "') for cell in cells]) for cells in splits):
            return mark
    return marks[0] if marks else " " if " " in sample.strip() else ";"


def _tidy(row: Row) -> Row:
    cells = [cell.strip() for cell in row[1]]
    while cells and not cells[-1]:
        cells.pop()
    if cells[:1] == ["#"]:  # as numpy.savetxt writes a header
        cells = ["#" + "".join(cells[1:2]), *cells[2:]]
    return row[0], cells


def _names_axis(cells: list[str]) -> bool:
    return any(axis_of(cell) is not None for cell in cells)


def _is_header(cells: list[str], width: int) -> bool:
    """A comment is one only if it fits the columns: '# 50 x 60 nodes' is none."""
    names = [cell for cell in cells if not cell.startswith(("(", "["))]
    if (
        width
        and cells[0].startswith("#")
        and (len(cells) < width or _names_axis(names[width:]) or any(map(is_number, cells)))
    ):
        return False
    return _names_axis(cells)


def _is_comment(cells: list[str], first_is_number: bool) -> bool:
    is_error_value = re.fullmatch(r"#[A-Z/0]+[!?]?", cells[0])  # a spreadsheet's #N/A or #DIV/0!
    return cells[0].startswith("#") and not is_error_value and (first_is_number or len(cells) == 1)


def _is_units(cells: list[str], columns: Sequence[int]) -> bool:
    """Words such as m, [mm] or 1/s; not a point that is mistyped or missing."""
    words = [cells[column] for column in columns if column < len(cells) and cells[column]]
    return bool(words) and all(
        _UNIT.fullmatch(word)
        and not re.match(r"[-+.,]+[0-9]", word.translate(_PLAIN))
        and not (is_number(word) or _MISSING.fullmatch(word))
        for word in words
    )
