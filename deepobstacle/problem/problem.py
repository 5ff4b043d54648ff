"""The obstacle problem, as the solver sees it."""

from dataclasses import dataclass

from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import Function


@dataclass(frozen=True)
class Problem:
    """lower ≤ u ≤ upper in the domain, −Δu = force where u touches neither, u = boundary on ∂Ω.

    An exact solution is no part of it, so that training cannot read one.
    """

    domain: Domain
    lower: Function | None
    upper: Function | None
    force: Function
    boundary: Function

    @property
    def obstacles(self) -> dict[int, Function]:
        """The obstacles present, by the sign s with s·(u − obstacle) ≥ 0."""
        both = {1: self.lower, -1: self.upper}
        return {sign: obstacle for sign, obstacle in both.items() if obstacle is not None}
