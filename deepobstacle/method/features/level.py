"""Two functions that vanish on the boundary of an implicit domain with a smooth level, for d > 3.

As in a box, nearly every point of a simplex is next to several faces, and a solution there is no
smooth multiple of δ. Products of error functions, one for the level and one for each face that
cuts, come close to the torsion function. The gentlest product is the second function.
"""

import math

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain, Implicit
from deepobstacle.problem.formula import switches
from deepobstacle.problem.probes import laplacian_of, with_gradient
from deepobstacle.problem.streams import Stream

_RATES = 7
_RIDGE = 1e-6  # keeps the fitted weights small enough for float32


class LevelProfiles(Feature):
    """Lengths are in units of C. The fit is stored with the weights."""

    inputs = shapes = 2

    def __init__(self, domain: Implicit):
        super().__init__()
        self._domain, self._size = domain, domain.friedrichs
        self._normals = torch.cat([torch.eye(domain.d), -torch.eye(domain.d)])[
            domain.faces
        ].double()
        self._offsets = torch.cat([domain.lower, -domain.upper])[domain.faces]
        x = domain.interior_points(2048, Stream(0, "level profiles"))
        self.log_slope: Tensor
        self.rates: Tensor
        self.shifts: Tensor
        self.mix: Tensor
        slope = with_gradient(domain.level, x)[1].norm(dim=1).median()
        self.register_buffer("log_slope", slope.log())
        rooms = self._rooms(x)[0]
        gentlest, sharpest = 0.5 / rooms.max(), 4 / rooms.amin(0).median()
        steps = torch.linspace(0, 1, _RATES, dtype=x.dtype)
        self.register_buffer("rates", gentlest * (sharpest / gentlest) ** steps)
        self.register_buffer("shifts", torch.zeros_like(steps))
        self.shifts -= (self.rates[:, None, None] * rooms).erf().log().sum(1).amax(1)
        _, gradients, laplacians = self._products(x)
        sizes = laplacians.square().mean(1).sqrt()
        rows = laplacians / sizes[:, None]
        normal = rows @ rows.T / len(x) + _RIDGE * torch.eye(_RATES)
        mix = torch.stack(
            [torch.linalg.solve(normal, -rows.mean(1)) / sizes, (steps == 0).double()]
        )
        slopes = torch.tensordot(mix, gradients, 1).square().sum(1).mean(1).sqrt()
        self.register_buffer("mix", mix / slopes[:, None])

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        """The flux may use E times their gradients."""
        mix, ratio = self.mix.to(site.x.dtype), site.length / self._size
        parts = [
            [torch.tensordot(mix, p, 1) for p in self._products(x)] for x in site.x.split(2048)
        ]
        values, gradients, laplacians = (torch.cat(group, -1) for group in zip(*parts, strict=True))
        gradients = gradients * ratio
        slopes = gradients / (1 + values.square()).sqrt()[:, None]
        spread = laplacians * ratio**2 + (gradients * site.decay).sum(1)
        inputs = Inputs(values.asinh() - 1, slopes, gradients, spread)
        return inputs, Shapes(values, gradients + values[:, None] * site.decay)

    def _rooms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """About the distances t [F, N] to the level's zeros and each face, and the first's ∇t."""
        level, gradient = with_gradient(self._domain.level, x)
        slope = self.log_slope.to(x.dtype).exp()
        faces = placed(self._normals, x) @ x.T - placed(self._offsets, x)[:, None]
        return torch.cat([level[None] / slope, faces]) / self._size, gradient.T / slope

    def _products(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Π erf(rate·t) for each rate [K, N], with gradients [K, d, N] and Laplacians [K, N]."""
        rooms, normal = self._rooms(x)
        slope = self.log_slope.to(x.dtype).exp()
        bend = laplacian_of(self._domain.level, x) * self._size / slope
        rate = self.rates.to(x.dtype)[:, None, None]
        z = (rate * rooms).clamp(1e-60, 6)
        factors = z.erf()
        first = 2 / math.sqrt(math.pi) * rate * (-z * z).exp() / factors  # (log q)′
        second = -first * (2 * rate * z + first)  # (log q)″
        gradients = first[:, :1] * normal + placed(self._normals, x).T @ first[:, 1:]
        own = second[:, 0] * normal.square().sum(0) + first[:, 0] * bend + second[:, 1:].sum(1)
        products = (factors.log().sum(1) + self.shifts.to(x.dtype)[:, None]).exp()
        return products, products[:, None] * gradients, products * (gradients.square().sum(1) + own)


def level_profiles(domain: Domain) -> LevelProfiles | None:
    """None unless the level is certainly smooth, as a field in H(div) needs."""
    if not isinstance(domain, Implicit) or not domain.has_simple_level:
        return None
    found = switches(domain.level)
    return LevelProfiles(domain) if found is not None and found.complete and not found else None
