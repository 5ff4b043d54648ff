"""What goes into an ansatz and what comes out of it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from torch import Tensor


class Dual(NamedTuple):
    value: Tensor  # [N]
    gradient: Tensor  # [d, N]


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
    extra: dict[str, Tensor] = field(default_factory=dict)  # the ansatz's own

    def part(self, start: int, stop: int) -> "Batch":
        if start == 0 and stop >= len(self.weight):
            return self

        def cut(tensor: Tensor) -> Tensor:
            return tensor[..., start:stop].contiguous()

        return Batch(*(_map(cut, getattr(self, member.name)) for member in fields(self)))


def _map(function: Callable[[Tensor], Tensor], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _map(function, entry) for key, entry in value.items()}
    return Dual(*map(function, value)) if isinstance(value, Dual) else function(value)


@dataclass
class Fields:
    """The triple (u, φ, λ) at a batch's points, in its units."""

    u: Tensor
    gradient: Tensor  # ∇u, [d, N]
    flux: Tensor | None = None  # φ, [d, N]
    divergence: Tensor | None = None  # div φ
    multiplier: Tensor | None = None  # λ; None leaves the choice to the functional
    buried: Tensor | None = None  # the logarithm of how deep the free function lies in an obstacle
