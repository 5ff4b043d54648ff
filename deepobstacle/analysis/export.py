"""The fields on a grid, as a VTK file for ParaView."""

import tempfile
from itertools import product
from pathlib import Path

import meshio
import numpy as np
import torch

from deepobstacle.analysis.section import Section, sections
from deepobstacle.analysis.view import View
from deepobstacle.errors import InputError
from deepobstacle.problem.probes import values_of

# By dimension: the cell, the order in which VTK wants its corners, and the points on each axis.
_CELLS = {
    1: ("line", [0, 1], 1001),
    2: ("quad", [0, 2, 3, 1], 201),
    3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3], 41),
}
_INTERNAL = ("separation", "untimely", "on_part_obstacle")


class Exporter:
    """The grid cells that lie in the domain; above d = 3, those of a plane through the contact."""

    def __init__(self, view: View, resolution: int | None = None):
        space = view.problem.space
        rank = space.d if space.d <= 3 else 2
        if resolution is not None and not (resolution >= 3 and resolution**rank <= 10**7):
            raise InputError("--resolution must be at least 3, and give at most 10 million points.")
        self._view, self._n = view, resolution or _CELLS[rank][2]
        self._section = (
            Section.along_axes(view.problem.domain, rank) if rank == space.d else sections(view)[0]
        )

    def __call__(self, time: float | None) -> bytes:
        view, n, d = self._view, self._n, self._view.problem.space.d
        section = self._section if time is None else self._section.at_time(time)
        rank = len(section.axes)
        kind, order, _ = _CELLS[rank]
        x = section.grid(n)[1]
        values = view.at(x)
        index = torch.arange(len(x)).view([n] * rank)
        corners = [
            index[tuple(slice(s, n - 1 + s) for s in shift)].flatten()
            for shift in product((0, 1), repeat=rank)
        ]
        cells = torch.stack(corners, 1)[:, order]
        within = view.problem.space.inside(x[:, :d][cells].mean(1))
        cells = cells[values["u"].isfinite()[cells].all(1) & within]
        if not len(cells):
            raise InputError("No cell of the grid lies in the domain. Give a higher --resolution.")
        used, cells = cells.unique(return_inverse=True)
        data = {name: value[used] for name, value in values.items() if name not in _INTERNAL}
        if view.exact is not None:
            data["exact"] = values_of(view.exact, x[used])
        if d > 3:
            data["x"] = x[used, :d]

        def in_space(vectors: torch.Tensor) -> np.ndarray:
            along = vectors[:, :d] @ section.axes[:, :d].T
            return np.pad(along.numpy(), ((0, 0), (0, 3 - rank)))

        # ParaView's colour scales cannot take −∞, which stands where there is no obstacle.
        arrays = {name: v.masked_fill(v.isinf(), np.nan).numpy() for name, v in data.items()}
        arrays["gradient"] = in_space(data["gradient"])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "fields.vtu"
            meshio.Mesh(in_space(x[used]), [(kind, cells.numpy())], point_data=arrays).write(path)
            return path.read_bytes()
