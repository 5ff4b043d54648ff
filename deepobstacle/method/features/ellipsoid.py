"""A feature like a peak's whose centre, axes and orientation are trained."""

import torch
from torch import Tensor, nn

from deepobstacle.method.features.base import Feature, Inputs, gain
from deepobstacle.method.survey.peaks import Peak
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.streams import Stream


class Ellipsoid(Feature):
    """It starts on the highest peak, or on the sphere around `middle` that halves the domain."""

    def __init__(self, domain: Domain, peaks: list[Peak], middle: Tensor):
        super().__init__()
        d = domain.d
        if peaks:
            center, radius = peaks[0].center, peaks[0].radius
        else:
            x = domain.interior_points(256, Stream(0, "ellipsoid"))
            center, radius = middle, float((x - middle).norm(dim=1).median())
        self._radius, self._size = radius / domain.length, 1 / (domain.friedrichs / domain.length)
        self.start: Tensor
        start = (center - domain.center) / domain.length
        self.register_buffer("start", start[:, None], persistent=False)
        self.rounding: Tensor | None  # makes a peak with unequal axes round
        long = peaks[0].axes if peaks else None
        rounding = None if long is None else torch.linalg.inv(long.T) * radius
        self.register_buffer("rounding", rounding, persistent=False)
        self.axes = nn.Parameter(torch.zeros(2, d, dtype=torch.float64))  # shifts; log stretches
        self.shear = nn.Parameter(torch.zeros(d, d, dtype=torch.float64))

    def trained(self, point: Tensor, decay: Tensor) -> Inputs:
        d, rho = len(point), self._radius
        shift, stretch = self.axes
        matrix = (stretch.exp().diag() + self.shear * (0.5 / d**0.5)) / rho
        matrix = matrix if self.rounding is None else matrix @ self.rounding
        image = matrix @ (point - (self.start + shift[:, None] * (rho / d**0.5)))
        near = 1 / (1 + image.square().sum(0))
        half = (matrix.T @ image) * near  # ∇s/2 for s = log(1 + |image|²)
        spread = matrix.square().sum() * near + (half * (decay - 2 * half)).sum(0)
        return Inputs(
            values=(-gain(d) * (2 * near).log())[None],
            gradients=(2 * gain(d) * half)[None],
            fields=(2 * self._size * rho * half)[None],
            divergences=(2 * self._size * rho * spread)[None],
        )
