"""A feature gives inputs s_k to the network, each with a vector field V_k that the flux may use.

Every V_k must be in H(div), or the error bound would be void. With time, gradients and fields
have a last row for it, which counts only in the gradients.
"""

import copy
from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor, nn

from deepobstacle.method.features.medium import Medium


@dataclass
class Site:
    """Points, with the units that an ansatz has there."""

    x: Tensor  # [N, d], in the user's coordinates
    length: float
    unit: float
    scale: Tensor  # the envelope E, [N]
    decay: Tensor  # ∇log E, [d, N]
    dtype: torch.dtype  # of the network: a costly feature need not be more precise
    medium: Medium | None = None  # the flux is multiplied by its size; a field may use its shape


@dataclass
class _Rows:
    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*(torch.cat([getattr(part, f.name) for part in parts]) for f in fields(cls)))


@dataclass
class Inputs(_Rows):
    values: Tensor  # s_k, [K, N]
    gradients: Tensor  # ∇s_k, [K, d, N]
    fields: Tensor  # V_k/E, [K, d, N]
    divergences: Tensor  # div V_k/E, [K, N]

    @staticmethod
    def none(x: Tensor) -> "Inputs":
        values, vectors = x.new_zeros(0, len(x)), x.new_zeros(0, *x.T.shape)
        return Inputs(values, vectors, vectors, values)


@dataclass
class Shapes(_Rows):
    """Functions S_j that vanish on the boundary, and stand beside δ in the free function."""

    values: Tensor  # [M, N]
    gradients: Tensor  # ∇(E·S_j)/E, [M, d, N]

    @staticmethod
    def none(x: Tensor) -> "Shapes":
        return Shapes(x.new_zeros(0, len(x)), x.new_zeros(0, *x.T.shape))


class Feature(nn.Module):
    inputs = 1
    shapes = 0
    starts_in_flux = False  # whether the starting flux has its fields

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        """What does not depend on any weights."""
        return Inputs.none(site.x), Shapes.none(site.x)

    def trained(self, point: Tensor, decay: Tensor) -> Inputs | None:
        """What does, at points [d, N] from the domain's centre, in units of `length`."""
        return None

    def twin(self) -> Self:
        """With weights of its own."""
        return copy.deepcopy(self)

    def narrowness(self, x: Tensor) -> Tensor | float:
        """ℓ⁻², if at these points a fault in the equation does its harm over a length ℓ only."""
        return 0.0


def gain(d: int) -> float:
    """Around a peak everything changes over a length of ρ/d."""
    return max(1.0, d / 4)
