"""Features for the image of a box whose faces no longer meet at right angles."""

from dataclasses import replace

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.features.box import BoxProfiles, Profile
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Box, Domain, Implicit
from deepobstacle.problem.domains.mapped import Mapped

_RATES = 0.4, 1.5, 6.0  # in units of 1/C


class ShearedProfiles(BoxProfiles):
    """The rows of the map are the faces' unit normals."""

    def __init__(self, domain: Mapped, box: Box):
        self._linear, self._ratio = domain.linear, domain.length / box.length
        super().__init__(box)
        self._mix *= self._ratio * box.friedrichs / domain.friedrichs

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        return super().fixed(replace(site, x=self._linear.stated(site.x)))

    def _products(self, x: Tensor, dtype: torch.dtype) -> Profile:
        values, gradients, laplacians = super()._products(x, dtype)
        normals = placed(self._linear.matrix, values)
        # Each pair of factors adds the product of their slopes, times their normals' cosine.
        slopes = gradients / values.clamp_min(torch.finfo(dtype).tiny)[:, None]
        turned = normals.T @ gradients
        mixed = (turned * (normals.T @ slopes) - gradients * slopes).sum(1)
        return values, turned * self._ratio, (laplacians + mixed) * self._ratio**2


class SlantedEdges(Feature):
    """Where two faces meet at an angle ω, a solution goes like ρ^(π/ω), and a product like ρ². The
    logarithm of their ratio is about a sum over scales of cos ω·e^(−k·s)·e^(−k·t), with the
    distances s and t to the faces. Each input sums one scale over all pairs of faces."""

    inputs = len(_RATES)

    def __init__(self, domain: Mapped, faces: Tensor):
        """`faces` are those of the inner box that bound the domain, the lower ones first."""
        super().__init__()
        self._linear, self._box, self._size = domain.linear, domain.inner, domain.friedrichs
        self._present = faces.bincount(minlength=2 * domain.d).double().view(2, 1, -1, 1)
        self._cosines = (domain.linear.matrix @ domain.linear.matrix.T).fill_diagonal_(0)
        self._rates = torch.tensor(_RATES, dtype=torch.float64)[:, None, None]

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        """Lengths are in units of C. The flux may use E times the gradients."""
        x, ratio = self._linear.stated(site.x), site.length / self._size
        rate, cosines = placed(self._rates, x), placed(self._cosines, x)
        rooms = x - placed(self._box.lower, x), placed(self._box.upper, x) - x
        decays = (-rate * torch.stack(rooms).mT[:, None] / self._size).exp()
        low, high = placed(self._present, x) * decays
        near, slope = low - high, -rate * (low + high)
        others = cosines @ near
        values = (near * others).sum(1)
        gradients = placed(self._linear.matrix, x).T @ (2 * ratio * slope * others)
        laplacians = 2 * (slope * (cosines.square() @ slope)).sum(1) + 2 * rate[:, 0] ** 2 * values
        spread = laplacians * ratio**2 + (gradients * site.decay).sum(1)
        # Fields of about the size 1/C, however sharp they are.
        size = 1 / rate.clamp_min(1)
        return Inputs(values, gradients, gradients * size, spread * size[:, 0]), Shapes.none(x)


def sheared_features(domain: Domain) -> dict[str, Feature]:
    if not isinstance(domain, Mapped):
        return {}
    if isinstance(inner := domain.inner, Box):
        edges = SlantedEdges(domain, torch.arange(2 * domain.d))
        return {"profiles": ShearedProfiles(domain, inner), "edges": edges}
    if isinstance(inner, Implicit) and len(inner.faces) > 1:
        return {"edges": SlantedEdges(domain, inner.faces)}
    return {}
