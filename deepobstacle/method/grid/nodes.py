"""The nodes of a lattice that carry an unknown, and the data's values there."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from deepobstacle.method.grid.cuts import Cuts
from deepobstacle.method.grid.lattice import Array, Lattice, extended
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import Function, values_of, with_gradient
from deepobstacle.problem.problem import Problem


def values_inside(function: Function, domain: Domain, x: Tensor) -> Tensor:
    """NaN at points outside the domain, where the function is not asked."""
    inside = values_of(domain.inside, x)
    values = values_of(function, torch.where(inside[:, None], x, domain.anchor))
    return torch.where(inside.view(-1, *[1] * (values.dim() - 1)), values, torch.nan)


class Nodes:
    """The `free` ones: those inside the domain, and those whose cells reach into it through a part
    with a flux. `x` are points inside for them. A field goes on beyond by its nearest value."""

    def __init__(self, problem: Problem, lattice: Lattice):
        domain = problem.domain
        self.points = lattice.points()
        x = torch.from_numpy(self.points).flatten(0, -2)
        inside = values_of(domain.inside, x) & ((domain.lower < x) & (x < domain.upper)).all(1)
        # Rounding must not let in a node on the boundary, where z/δ is 0/0.
        inside[inside.clone()] = values_of(domain.surrogate, x[inside]) > 1e-13
        self.free = self.inside = inside.view(lattice.shape).numpy()
        self.covered = ndimage.maximum_filter(self.inside, 3)  # their hat functions meet the domain
        self.cuts, self.x = None, x[inside]
        if problem.sides is not None and inside.any():
            self.cuts = Cuts(domain, lattice, self.inside)
            self.free, self.covered = self.inside | self.cuts.outer, self.covered | self.cuts.outer
            self._outer = torch.from_numpy(self.cuts.outer[self.free])
            self.x = torch.from_numpy(self.points[self.free])
            own = self.x[self._outer]
            self.x[self._outer] = self.cuts.landed(own)[0]
            self._offsets = own - self.x[self._outer]

    def spread(self, values: Tensor) -> Array:
        whole = np.zeros(self.free.shape)
        whole[self.free] = values.numpy()
        return extended(whole, self.free)

    def of(self, function: Function) -> Array:
        return self.spread(values_of(function, self.x))

    def continuing(self, values: Tensor, gradients: Tensor) -> Array:
        """From `x` to the nodes themselves, along the gradients [N, d]."""
        if self.cuts is not None:
            values = values.clone()
            values[self._outer] += (gradients[self._outer] * self._offsets).sum(1).nan_to_num(0.0)
        return self.spread(values)

    def continued(self, function: Function) -> Array:
        """Like `of`, for a function whose differences between nodes count."""
        if self.cuts is None:
            return self.of(function)
        gradients = torch.zeros_like(self.x)
        gradients[self._outer] = with_gradient(function, self.x[self._outer])[1]
        return self.continuing(values_of(function, self.x), gradients)
