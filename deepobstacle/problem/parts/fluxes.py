"""The `Sides` of a problem as it was stated."""

import torch
from torch import Tensor

from deepobstacle.problem.domains import Box
from deepobstacle.problem.parts.cover import Cover
from deepobstacle.problem.parts.details import with_details
from deepobstacle.problem.parts.layout import Layout
from deepobstacle.problem.parts.part import Part
from deepobstacle.problem.parts.sides import Conditions, PartObstacle, Sides, Surface
from deepobstacle.problem.parts.surface import Quadrature
from deepobstacle.problem.streams import Stream


def _of_kind(parts: list[Part], values: bool) -> list[int]:
    return [index for index, part in enumerate(parts) if (part.value is not None) == values]


class FluxParts(Sides):
    """`parts` are all that apply somewhere, also those with values."""

    def __init__(self, layout: Layout, parts: list[Part]):
        self._layout, self.parts = layout, parts
        self._quadratures: dict[bool, Quadrature] = {}
        self.obstacles = [
            PartObstacle(f"{part.key}.obstacle", Cover(layout, [index]), part.obstacle)
            for index, part in enumerate(parts)
            if part.obstacle is not None
        ]
        self.data = {k: f for part in parts if part.value is None for k, f in part.data.items()}

    def draw(self, n: int, stream: Stream, values: bool = False, fresh: bool = False) -> Surface:
        if not _of_kind(self.parts, values):
            x = stream.uniform(0, self._layout.facets.domain.d)
            return Surface(x, x, x[:, 0])
        if values not in self._quadratures:
            layout, parts = self._layout, self.parts
            if not values:
                layout, parts = with_details(layout, parts)
            self._quadratures[values] = Quadrature(layout, _of_kind(parts, values))
        return self._quadratures[values].draw(n, stream, fresh)

    def kinds(self, x: Tensor) -> Tensor:
        """The index in `parts` for each boundary point, which may have a time too."""
        return self._layout.part_at(self._layout.located(x))

    def normal(self, x: Tensor) -> Tensor:
        """The outward normal [N, d] at the same."""
        return self._layout.facets.normal(self._layout.located(x))

    def conditions(self, x: Tensor, normal: Tensor) -> Conditions:
        kinds, zero = self.kinds(x), torch.zeros_like(x[:, 0])
        found = {"flux": zero, "transfer": zero, "obstacle": zero - torch.inf}
        for index, part in enumerate(self.parts):
            for name, others in found.items():
                if (function := getattr(part, name)) is not None:
                    found[name] = torch.where(kinds == index, function(x), others)
        return Conditions(**found)

    def _faces_with(self, values: bool) -> Tensor:
        """[d, 2]: whether each axis's lower and upper face of a box has a part of this kind."""
        marks = self._layout.marks
        own = _of_kind(self.parts, values)
        normal = self._layout.facets.normal(marks[self._layout.is_in(own, marks)])
        return torch.stack([(normal < -0.5).any(0), (normal > 0.5).any(0)], 1)

    @property
    def value_faces(self) -> Tensor | None:
        return ~self._faces_with(False) if isinstance(self._layout.facets.domain, Box) else None

    @property
    def mixed_faces(self) -> Tensor | None:
        whole = self.value_faces
        return None if whole is None else self._faces_with(True) & ~whole
