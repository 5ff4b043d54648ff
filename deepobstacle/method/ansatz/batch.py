"""What goes into an ansatz and what comes out of it."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, NamedTuple

from torch import Tensor


class Dual(NamedTuple):
    value: Tensor  # [N]
    gradient: Tensor  # [d, N], with a last row for time if there is one


@dataclass
class Coefficients:
    """The operator at a batch's points. What is None is as in the Laplacian."""

    diffusion: Tensor | None  # A: [1, N], its diagonal [d, N], or [d, d, N]
    whitening: Tensor | None  # W in the same form, with WᵀW = A⁻¹
    velocity: Tensor | None  # [d, N]
    reaction: Tensor | None
    capacity: Tensor | None


@dataclass
class Side:
    """The flux conditions, for those of a batch's points that lie `on` the boundary."""

    on: Tensor  # 1 or 0. Their weights are those of a surface integral
    normal: Tensor  # [d, N]
    flux: Tensor
    transfer: Tensor
    obstacle: Tensor  # far below u where a part has none
    price: Tensor  # of a squared fault in the condition: a length, 1/w_Γ


@dataclass
class Batch:
    """Points with everything about them that does not depend on the weights.

    Lengths are in units of the ansatz's `length`. Values are in units of its `unit` times the
    point's own `scale`, so they are near 1 even where u spans more than float32 can hold.
    """

    x: Tensor  # [d, N], float64, in the user's coordinates
    scale: Tensor  # float64
    weight: Tensor  # float64: Σ weight·v·w estimates ∫ v w for fields v, w in these units
    force: Tensor
    boundary: Dual  # the boundary data, extended inwards
    obstacles: dict[int, Dual]  # by the sign s with s·(u − obstacle) ≥ 0
    poincare: Tensor  # a local Friedrichs constant: C, and less next to a re-entrant corner
    local_length: Tensor  # at most `poincare`, and less next to a narrow peak
    geometry: Any  # a record of the ansatz's own
    operator: Coefficients | None = None
    side: Side | None = None

    def part(self, start: int, stop: int) -> "Batch":
        if start == 0 and stop >= len(self.weight):
            return self

        return map_tensors(lambda tensor: tensor[..., start:stop].contiguous(), self)


def map_tensors(function: Callable[..., Tensor], *records: Any) -> Any:
    """A copy of nested records of one shape, with the function applied to the tensors in them."""
    first = records[0]
    if first is None or isinstance(first, Tensor):
        return None if first is None else function(*records)
    if isinstance(first, dict):
        return {key: map_tensors(function, *(r[key] for r in records)) for key in first}
    rows = [[getattr(r, f.name) for f in fields(r)] if is_dataclass(r) else r for r in records]
    members = [map_tensors(function, *column) for column in zip(*rows, strict=True)]
    return members if isinstance(first, list) else type(first)(*members)


@dataclass
class Fields:
    """The triple (u, φ, λ) at a batch's points, in its units."""

    u: Tensor
    gradient: Tensor  # ∇u, [d, N]
    flux: Tensor | None = None  # φ, [d, N]
    divergence: Tensor | None = None  # div φ
    multiplier: Tensor | None = None  # λ; None leaves the choice to the functional
    buried: Tensor | None = None  # the logarithm of how deep the free function lies in an obstacle
    rival: "Fields | None" = None  # a closer solution, which serves only to bound the error of u
    rate: Tensor | None = None  # ∂u/∂t
