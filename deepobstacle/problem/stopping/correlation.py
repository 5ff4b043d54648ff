"""The correlation of the Brownian motions: reading it, checking it, and drawing with it."""

from pathlib import Path

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem import limits
from deepobstacle.problem.constants import placed
from deepobstacle.problem.sheet import is_number, open_sheet
from deepobstacle.problem.streams import Stream
from deepobstacle.problem.table import as_numbers, open_npy

KEY = "process.correlation"
_ROUNDING = 1e-6  # of an entry, as a matrix in single precision has it


class Correlation:
    """`factor` F has F·Fᵀ = `matrix`, and is None for independent motions. Both are float32."""

    def __init__(self, matrix: Tensor):
        _check(matrix)
        d = len(matrix)
        sizes, axes = torch.linalg.eigh((matrix + matrix.T) / 2)
        if sizes[0] < -_ROUNDING * d**0.5:
            raise InputError(
                f"{KEY} is not positive semidefinite: its least eigenvalue is {sizes[0]:.3g}, so "
                f"no assets can move like that. (One number for all pairs must be at least "
                f"{-1 / (d - 1):.3g} when d = {d}.)"
            )
        # The symmetric root does not depend on how the eigenvectors were chosen.
        root = axes * torch.where(sizes > 1e-12, sizes, 0).sqrt() @ axes.T
        root = torch.nn.functional.normalize(root, dim=1)
        pairs = matrix[~torch.eye(d, dtype=torch.bool)]
        self.matrix = (root @ root.T).float()
        self.factor = root.float() if pairs.any() else None
        self.uniform = bool((pairs == pairs[:1]).all())

    def shocks(self, stream: Stream, *shape: int) -> Tensor:
        """Standard normals [*shape, d] with this correlation."""
        draws = stream.single_normal(*shape, len(self.matrix))
        return self.mixed(draws)

    def mixed(self, independent: Tensor) -> Tensor:
        if self.factor is None:
            return independent
        return independent @ placed(self.factor, independent).T

    def times(self, rows: Tensor) -> Tensor:
        """Rows [..., d] times the matrix."""
        return rows if self.factor is None else rows @ placed(self.matrix, rows)


def _check(matrix: Tensor) -> None:
    def first(faults: Tensor) -> tuple[int, int, str]:
        i, j = faults.nonzero()[0].tolist()
        return i, j, f"row {i + 1}, column {j + 1} has {matrix[i, j]:g}"

    if (faults := ~matrix.isfinite()).any():
        raise InputError(f"{KEY} must be finite, but {first(faults)[2]}.")
    if (faults := ((matrix.diag() - 1).abs() > _ROUNDING).diag()).any():
        raise InputError(
            f"{KEY} must have a unit diagonal, but {first(faults)[2]}. Give correlations, not "
            "covariances or percentages."
        )
    if (faults := (matrix - matrix.T).abs() > _ROUNDING).any():
        i, j, place = first(faults)
        raise InputError(
            f"{KEY} is not symmetric: {place}, and row {j + 1}, column {i + 1} {matrix[j, i]:g}."
        )
    if (faults := matrix.abs() > 1 + _ROUNDING).any():
        raise InputError(
            f"{KEY} must be from -1 to 1, or it is not positive semidefinite; {first(faults)[2]}."
        )


def read_matrix(path: Path, d: int) -> list[list[float]]:
    """d rows of d numbers. Names may stand above the columns and before the rows."""
    try:
        if path.suffix.lower() == ".npy":
            array = as_numbers(open_npy(path), str(path))
            if array.shape != (d, d):
                raise InputError(f"{path} has the shape {list(array.shape)} but d = {d}.")
        else:
            with open_sheet(path, limits.DATA_BYTES, one_column=d == 1) as sheet:
                cells = sheet.head[-1][1] if sheet.head else []
                if (count := sum(map(is_number, cells))) not in (d, d + 1) or len(cells) > d + 1:
                    raise InputError(f"a row has {count} numbers but d = {d}.")
                if sheet.head[0][1][-d:] == [str(i) for i in range(d)]:
                    del sheet.head[0]  # the header that pandas writes
                columns = range(len(cells) - d, len(cells))
                names = [f"column {i + 1}" for i in range(d)]
                if sheet.header is None:  # with one, a sheet allows columns that are not read
                    sheet.take_header((0, ["name"] * (len(cells) - d) + names))
                array = sheet.numbers(columns, names, most=limits.DIMENSION + 1).values
                if len(array) != d:
                    raise InputError(f"it has {len(array)} rows but d = {d}.")
    except InputError as error:
        raise InputError(f"{KEY}: {error}") from None
    rows: list[list[float]] = array.astype(float).tolist()
    return rows
