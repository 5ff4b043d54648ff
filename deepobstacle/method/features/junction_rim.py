"""The singular functions along the rim at which values end on a smooth facet, in any dimension."""

from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.mapped import Mapped
from deepobstacle.problem.parts.conditions import Condition
from deepobstacle.problem.parts.cover import Cover
from deepobstacle.problem.parts.facets import Marks
from deepobstacle.problem.parts.facets.base import roots
from deepobstacle.problem.parts.mixed import Mixed
from deepobstacle.problem.probes import with_gradient

_FITS = 0.1  # the share of a rim's normals that an affine field may miss
_RIDGE = 1e-6  # makes such a field constant in the directions in which the rim does not extend
_INSIDE = 1e-7  # of the length: a facet's gap has a slope this far from it


class JunctionRim(Feature):
    """With the facet's gap p and trim ω, and z = −ω + ip, u goes like Re z^½ and then Re z^(3/2).

    For each conjugate c the flux gets (a∧b)·∇c, with affine fields a and b that are the directions
    of ∇ω and ∇p on the rim. Its divergence has no second derivative of c, so any continuous ω keeps
    it in H(div). In the plane it is the curl; a rim in space that a cannot follow gets all three.
    """

    shapes = 4

    def __init__(
        self,
        domain: Domain,
        mixed: Mixed,
        cover: Cover,
        facet: Tensor,
        condition: Condition,
        rim: Marks,
    ):
        """`domain` is `mixed`, or its image. The rim is that of one of its covers."""
        super().__init__()
        self._domain, self._mixed, self._facet, self._condition = domain, mixed, facet, condition
        self._cover, self._in_delta = cover, cover is mixed.cover
        self._gain = mixed.length / cover.height  # a root of the size of the solution
        x = rim.x - _INSIDE * mixed.length * mixed.layout.facets.normal(rim)
        x = domain.linear.working(x) if isinstance(domain, Mapped) else x
        trim, gap = (with_gradient(lambda y: self._stated(y)[i], x)[1] for i in (0, 1))  # noqa: B023
        lean = (trim * gap).sum(1) / gap.square().sum(1)
        across = trim - lean[:, None] * gap
        slopes = [across.norm(dim=1) * domain.length, gap.norm(dim=1) * domain.length]
        self.frame: Tensor  # what makes ω and p orthogonal, and their slopes equal
        self.pairs: Tensor  # [K, 2, d + 1, d]: a and b as maps of (1, the point from the centre)
        self.register_buffer("frame", torch.stack([lean, *slopes]).nanmedian(1).values)
        self.register_buffer("pairs", self._fit(x, normalize(torch.stack([across, gap]), dim=2)))
        self.inputs = 2 * len(self.pairs)

    def _stated(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """ω and p as δ has them."""
        x = self._domain.linear.stated(x) if isinstance(self._domain, Mapped) else x
        gap, trim = self._cover.coordinates(x, self._facet, self._condition)
        return trim[:, 0] / self._mixed.length, gap[:, 0].relu() / self._mixed.length

    def _basis(self, x: Tensor) -> Tensor:
        local = (x - placed(self._domain.center, x)) / self._domain.length
        return torch.cat([torch.ones_like(x[:, :1]), local], 1)

    def _fit(self, x: Tensor, normals: Tensor) -> Tensor:
        d, basis = self._domain.d, self._basis(x)
        if d > 2:
            penalty = basis[:, 1:].var(0, correction=0).sum() + _RIDGE
            penalty = torch.cat([x.new_zeros(1), penalty.expand(d)]).diag()
            gram = basis.T @ basis + len(x) * _RIDGE * penalty
            pair: Tensor = torch.linalg.solve(gram, basis.T @ normals)
            if d > 3 or (basis @ pair - normals).square().sum(2).mean() < _FITS**2:
                return pair[None]
        pairs = x.new_zeros(d * (d - 1) // 2, 2, d + 1, d)
        pairs[:, :, 0] = torch.eye(d, dtype=x.dtype)[torch.combinations(torch.arange(d))]
        return pairs

    def _functions(self, trim: Tensor, gap: Tensor) -> Tensor:
        """The two conjugates, the two inputs and the four factors of δ, [8, N]."""
        lean, across, inward = self.frame.to(trim.dtype)
        own, p = (trim - lean * gap) / across, gap / inward
        own = own / (1 + own**2).sqrt()
        real, imaginary = roots(own, p)
        size = (real**2 + imaginary**2).sqrt()
        # Re z^½ over δ's root. Where both vanish, their product with Im z^½ is known.
        low, high = roots(trim / (1 + trim**2).sqrt(), gap)
        pinned = (trim > 0) & (own > 0)
        above, below = torch.where(pinned, high / inward, real), torch.where(pinned, imaginary, low)
        ratio = above / below.clamp_min(1e-100) if self._in_delta else self._gain * real
        # A steeper input, times a field, would give the flux a divergence that is not in L².
        inputs = size * real, size * imaginary
        # The second gives a linear function, and the third the cone that a blended lift has.
        factors = ratio, ratio * imaginary, ratio * real, ratio * (real**2 - 3 * imaginary**2)
        return torch.stack([imaginary, p * real - own * imaginary, *inputs, *factors])

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        x, pairs = site.x, self.pairs.to(site.x.dtype)
        stated = [with_gradient(lambda y: self._stated(y)[i], x) for i in (0, 1)]  # noqa: B023
        point, axes = (torch.stack(part, 1) for part in zip(*stated, strict=True))

        def function(row: int, z: Tensor) -> Tensor:
            return self._functions(*z.unbind(1))[row]

        each = [with_gradient(partial(function, row), point) for row in range(8)]
        values, slopes = (torch.stack(part) for part in zip(*each, strict=True))
        slopes = (slopes[..., None] * axes).sum(2) * site.length  # [8, N, d]
        fields, spread = self._curls(x, pairs, self._gain * slopes[:2, None])
        inputs = Inputs(
            values[2:4].repeat(len(pairs), 1),
            slopes[2:4].mT.repeat(len(pairs), 1, 1),
            fields.flatten(0, 1).mT / site.scale,
            spread.flatten(0, 1) * (site.length / self._domain.length) / site.scale,
        )
        delta, rise = with_gradient(self._domain.surrogate, x)
        rise = rise.T * site.length + delta * site.decay
        return inputs, Shapes(delta * values[4:], delta * slopes[4:].mT + values[4:, None] * rise)

    def _curls(self, x: Tensor, pairs: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
        """From gradients [2, 1, N, d], the fields [2, K, N, d] and their divergences."""
        (a, b), (jet_a, jet_b) = (self._basis(x) @ pairs).unbind(1), pairs[:, :, 1:].unbind(1)
        div_a, div_b = (jet.diagonal(0, 1, 2).sum(1)[:, None, None] for jet in (jet_a, jet_b))
        fields = a * (b * slopes).sum(3, keepdim=True) - b * (a * slopes).sum(3, keepdim=True)
        return fields, ((div_a * b + a @ jet_b - div_b * a - b @ jet_a) * slopes).sum(3)
