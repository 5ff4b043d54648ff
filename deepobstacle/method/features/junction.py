"""Where values meet a flux on the boundary, the solution has a root and its gradient a pole."""

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.features.corner import CornerFeature
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.parts.conditions import Condition
from deepobstacle.problem.parts.facets import Marks
from deepobstacle.problem.parts.facets.base import roots
from deepobstacle.problem.parts.mixed import Mixed
from deepobstacle.problem.probes import Function, with_gradient

_MOST_RIMS = 6
_FITS = 0.1  # the share of a rim's normals that an affine field may miss
_RIDGE = 1e-6  # makes such a field constant in the directions in which the rim does not extend


class RimFeature(Feature):
    """The real and imaginary parts of √(−ω + ip), for a facet's gap p and trim ω.

    The flux gets (a∧b)·∇Im, with affine fields a and b that are ∇ω and ∇p on the rim. Whatever
    they are, its divergence has no second derivative of Im, so a continuous ω keeps it in H(div).
    In the plane it is the curl of Im. A rim in space that a cannot follow gets all three curls.
    """

    def __init__(self, domain: Mixed, facet: Tensor, condition: Condition, rim: Marks):
        super().__init__()
        self._domain, self._facet, self._condition = domain, facet, condition
        self.pairs: Tensor  # [K, 2, d + 1, d]: a and b as maps of (1, the point from the centre)
        self.register_buffer("pairs", self._fit(rim.x))
        self.inputs = len(self.pairs) + 1

    def _coordinates(self, x: Tensor) -> tuple[Tensor, Tensor]:
        gap, trim = self._domain.cover.coordinates(x, self._facet, self._condition)
        trim = trim[:, 0] / self._domain.length
        return trim / (1 + trim**2).sqrt(), gap[:, 0].relu() / self._domain.length

    def _root(self, part: int) -> Function:
        return lambda x: roots(*self._coordinates(x))[part]

    def _basis(self, x: Tensor) -> Tensor:
        local = (x - placed(self._domain.center, x)) / self._domain.length
        return torch.cat([torch.ones_like(x[:, :1]), local], 1)

    def _fit(self, x: Tensor) -> Tensor:
        d, domain = self._domain.d, self._domain
        if d > 2:
            inward = -domain.layout.facets.normal(Marks(x, self._facet.expand(len(x))))
            across = with_gradient(lambda y: self._coordinates(y)[0], x)[1]
            across = across - (across * inward).sum(1, keepdim=True) * inward
            normals = torch.stack([torch.nn.functional.normalize(across), inward])
            basis = self._basis(x)
            sizes = torch.eye(d + 1, dtype=x.dtype) * basis[:, 1:].var(0, correction=0).sum()
            sizes[0, 0] = 0
            gram = basis.T @ basis + len(x) * _RIDGE * (sizes + _RIDGE * torch.eye(d + 1))
            pair = torch.linalg.solve(gram, basis.T @ normals)
            if d > 3 or (basis @ pair - normals).square().sum(2).mean() < _FITS**2:
                return pair[None]
        pairs = torch.zeros(d * (d - 1) // 2, 2, d + 1, d, dtype=x.dtype)
        pairs[:, :, 0] = torch.eye(d, dtype=x.dtype)[torch.combinations(torch.arange(d))]
        return pairs

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        x, pairs, ratio = site.x, self.pairs.to(site.x.dtype), site.length / self._domain.length
        (real, rise), (imaginary, slope) = (with_gradient(self._root(part), x) for part in (0, 1))
        rise, slope = rise * site.length, slope * site.length
        (a, b), (jet_a, jet_b) = (self._basis(x) @ pairs).unbind(1), pairs[:, :, 1:].unbind(1)
        fields = a * (b * slope).sum(2, keepdim=True) - b * (a * slope).sum(2, keepdim=True)
        div_a, div_b = (
            jet.diagonal(dim1=1, dim2=2).sum(1)[:, None, None] for jet in (jet_a, jet_b)
        )
        spread = ((div_a * b + a @ jet_b - div_b * a - b @ jet_a) * slope).sum(2) * ratio
        # The real part is an input only: the curl of it would carry a flux through the free side.
        inputs = Inputs(
            torch.cat([imaginary.expand(len(pairs), -1), real[None]]),
            torch.cat([slope.T.expand(len(pairs), -1, -1), rise.T[None]]),
            torch.cat([fields.mT, torch.zeros_like(x.T)[None]]) / site.scale,
            torch.cat([spread, torch.zeros_like(real)[None]]) / site.scale,
        )
        return inputs, Shapes.none(x)


def junction_features(domain: Domain) -> list[Feature]:
    if not isinstance(domain, Mixed):
        return [*map(CornerFeature, getattr(domain, "junctions", ()))]
    rims, found = domain.rims(), []
    for kept, condition in domain.cover.shared:
        for facet in kept[:, None]:
            if len(rim := rims[rims.facet == facet]) and len(found) < _MOST_RIMS:
                found.append(RimFeature(domain, facet, condition, rim))
    return [*map(CornerFeature, domain.junctions), *found]
