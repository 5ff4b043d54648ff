"""The table that `predict` writes."""

import csv
import io
from collections.abc import Mapping

import torch
from torch import Tensor

from deepobstacle.problem.sheet import is_number
from deepobstacle.problem.table import PointTable, Warn
from deepobstacle.problem.text import inert

_ROWS = 4096
_FLAGS = ("contact", "exercise")  # columns of 0 and 1


def prediction_text(
    table: PointTable, values: Mapping[str, Tensor], gradient: Tensor | None, warn: Warn
) -> str:
    """What is asked for comes last, so that the usual columns keep their places."""
    names = [f"x{i + 1}" for i in range(table.points.shape[1] - table.timed)] + ["t"] * table.timed
    columns = dict(zip(names, torch.from_numpy(table.points).T, strict=True)) | dict(values)
    if gradient is not None:
        columns |= {f"du_dx{i + 1}": slope for i, slope in enumerate(gradient.T)}
    header = list(columns)
    for name, _ in table.others:
        while inert(name) in header:
            name += "_input"
        header.append(inert(name))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for start in range(0, len(table.points), _ROWS):
        rows = slice(start, start + _ROWS)
        numbers = [
            map("{:g}".format if name in _FLAGS else repr, column[rows].tolist())
            for name, column in columns.items()
        ]
        others = [map(_kept, cells[rows]) for _, cells in table.others]
        writer.writerows(zip(*numbers, *others, strict=True))
    result = text.getvalue()
    if "\ufffd" in result:
        warn("some text is not in UTF-8, and has lost characters. Save the points as CSV UTF-8.")
    return result


def _kept(cell: str) -> str:
    return cell if is_number(cell) else inert(cell)
