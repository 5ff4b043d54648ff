"""Two functions that vanish on the boundary of an implicit domain with a smooth level, for d > 3.

As in a box, nearly every point of a simplex is next to several faces, and a solution there is no
smooth multiple of δ. Products of error functions, one for the level and one for each face that
cuts, come close to the torsion function. The level has a rate of its own, since it need not meet
the faces at right angles. The gentlest product is the second function.
"""

import math

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain, Implicit
from deepobstacle.problem.domains.hardy import bounding_planes
from deepobstacle.problem.domains.mapped import Mapped
from deepobstacle.problem.formula import switches
from deepobstacle.problem.probes import laplacian_of, with_gradient
from deepobstacle.problem.streams import Stream

_RATES = 7
_RIDGE = 1e-6  # keeps the fitted weights small enough for float32


class LevelProfiles(Feature):
    """Lengths are in units of C. The fit is stored with the weights."""

    inputs = shapes = 2

    def __init__(self, domain: Implicit | Mapped, upright: Implicit):
        """`upright` is the domain itself, or that which was sheared to make it."""
        super().__init__()
        self._size = domain.friedrichs
        self._flat = bool(bounding_planes(domain))
        assert domain.level is not None
        self._level = domain.level
        rows = domain.linear.matrix if isinstance(domain, Mapped) else torch.eye(domain.d).double()
        self._normals = torch.cat([rows, -rows])[upright.faces]
        self._offsets = torch.cat([upright.lower, -upright.upper])[upright.faces]
        x = domain.interior_points(2048, Stream(0, "level profiles"))
        self.log_slope: Tensor
        self.rates: Tensor
        self.shifts: Tensor
        self.mix: Tensor
        slope = with_gradient(self._level, x)[1].norm(dim=1).median()
        self.register_buffer("log_slope", slope.log())
        rooms = self._rooms(x)[0]
        gentlest, sharpest = 0.5 / rooms.max(), 4 / rooms.amin(0).median()
        steps = torch.linspace(0, 1, _RATES, dtype=x.dtype)
        self.register_buffer("rates", gentlest * (sharpest / gentlest) ** steps)
        logs = (self.rates[:, None, None] * rooms[1:]).erf().log().sum(1)
        self.register_buffer("shifts", -logs.amax(1))
        each = torch.eye(_RATES**2, dtype=x.dtype).view(-1, _RATES, _RATES)
        laplacians = self._products(x, each)[2]
        sizes = laplacians.square().mean(1).sqrt()
        rows = laplacians / sizes[:, None]
        normal = rows @ rows.T / len(x) + _RIDGE * torch.eye(_RATES**2)
        torsion = torch.linalg.solve(normal, -rows.mean(1)) / sizes
        mix = torch.stack([torsion.view(_RATES, _RATES), each[0]])
        slopes = self._products(x, mix)[1].square().sum(1).mean(1).sqrt()
        self.register_buffer("mix", mix / slopes[:, None, None])

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        """The flux may use E times their gradients."""
        mix, ratio = self.mix.to(site.x.dtype), site.length / self._size
        parts = [self._products(x, mix) for x in site.x.split(2048)]
        values, gradients, laplacians = (torch.cat(group, -1) for group in zip(*parts, strict=True))
        gradients = gradients * ratio
        slopes = gradients / (1 + values.square()).sqrt()[:, None]
        spread = laplacians * ratio**2 + (gradients * site.decay).sum(1)
        inputs = Inputs(values.asinh() - 1, slopes, gradients, spread)
        return inputs, Shapes(values, gradients + values[:, None] * site.decay)

    def narrowness(self, x: Tensor) -> Tensor:
        """By Hardy's inequality, a fault in the equation does little harm next to a flat side."""
        rooms = self._rooms(x)[0][0 if self._flat else 1 :]
        return (2 * self._size * rooms.clamp_min(1e-6)).pow(-2).sum(0) / (1 + self._flat)

    def _rooms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """About the distances t [F, N] to the level's zeros and each face, and the first's ∇t."""
        level, gradient = with_gradient(self._level, x)
        slope = self.log_slope.to(x.dtype).exp()
        faces = placed(self._normals, x) @ x.T - placed(self._offsets, x)[:, None]
        return torch.cat([level[None] / slope, faces]) / self._size, gradient.T / slope

    def _products(self, x: Tensor, mix: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Σ mix[m, j, k]·q_j·Q_k [M, N], with gradients [M, d, N] and Laplacians [M, N].

        q_j = erf(rate j·t) is the level's factor, and Q_k the product of the faces' at rate k.
        """
        rooms, normal = self._rooms(x)
        slope, normals = self.log_slope.to(x.dtype).exp(), placed(self._normals, x)
        bend = laplacian_of(self._level, x) * self._size / slope
        rate = self.rates.to(x.dtype)[:, None, None]
        z = (rate * rooms).clamp(1e-60, 6)
        factors = z.erf()
        first = 2 / math.sqrt(math.pi) * rate * (-z * z).exp() / factors  # q′/q
        second = -2 * rate * z * first  # q″/q
        level, rise = factors[:, 0], factors[:, 0] * first[:, 0]
        curve = level * second[:, 0] * normal.square().sum(0) + rise * bend
        faces = (factors[:, 1:].log().sum(1) + self.shifts.to(x.dtype)[:, None]).exp()
        away = normals.T @ first[:, 1:]  # ∇log Q
        spread = away.square().sum(1) + (second - first.square())[:, 1:].sum(1)  # ΔQ/Q
        value, rising, curving = (mix.mT @ part * faces for part in (level, rise, curve))
        gradients = rising.sum(1)[:, None] * normal + torch.einsum("mkn,kdn->mdn", value, away)
        laplacians = curving + 2 * rising * (away * normal).sum(1) + value * spread
        return value.sum(1), gradients, laplacians.sum(1)


def level_profiles(domain: Domain) -> LevelProfiles | None:
    """None unless the level is certainly smooth, as a field in H(div) needs."""
    upright = domain.inner if isinstance(domain, Mapped) else domain
    if not isinstance(upright, Implicit) or not upright.has_simple_level:
        return None
    assert isinstance(domain, Implicit | Mapped)
    found = switches(upright.level)
    smooth = found is not None and found.complete and not found
    return LevelProfiles(domain, upright) if smooth else None
