"""The fields on a grid, as a VTK file for ParaView."""

import tempfile
from itertools import product
from pathlib import Path

import meshio
import numpy as np
import torch

from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.section import Section, sections
from deepobstacle.problem.probes import values_of

# By dimension: the cell, the order in which VTK wants its corners, and the points on each axis.
_CELLS = {
    1: ("line", [0, 1], 1001),
    2: ("quad", [0, 2, 3, 1], 201),
    3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3], 41),
}


def to_vtu(answer: Answer, resolution: int | None = None) -> bytes:
    """The grid cells that lie in the domain; above d = 3, those of a plane through the contact."""
    domain = answer.problem.domain
    whole = Section(domain, domain.center, torch.eye(domain.d, dtype=torch.float64))
    section = whole if domain.d <= 3 else sections(answer)[0]
    rank = len(section.axes)
    kind, order, n = _CELLS[rank]
    n = resolution or n
    x = section.grid(n)[1]
    values = answer.at(x)
    index = torch.arange(len(x)).view([n] * rank)
    corners = [
        index[tuple(slice(s, n - 1 + s) for s in shift)].flatten()
        for shift in product((0, 1), repeat=rank)
    ]
    cells = torch.stack(corners, 1)[:, order]
    cells = cells[values["u"].isfinite()[cells].all(1) & domain.inside(x[cells].mean(1))]
    used, cells = cells.unique(return_inverse=True)
    data = {name: value[used] for name, value in values.items()}
    if answer.exact is not None:
        data["exact"] = values_of(answer.exact, x[used])
    if domain.d > 3:
        data["x"] = x[used]

    def in_space(vectors: torch.Tensor) -> np.ndarray:
        return np.pad((vectors @ section.axes.T).numpy(), ((0, 0), (0, 3 - rank)))

    arrays = {name: value.numpy() for name, value in data.items()} | {
        "gradient": in_space(data["gradient"])
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fields.vtu"
        meshio.Mesh(in_space(x[used]), [(kind, cells.numpy())], point_data=arrays).write(path)
        return path.read_bytes()
