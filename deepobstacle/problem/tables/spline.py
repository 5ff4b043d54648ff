"""The one interpolant: a tensor product of B-splines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from deepobstacle.problem.constants import placed


@dataclass(eq=False)
class Table:
    """From [N, arity] to [N]. Beyond its box it keeps the value of the nearest edge.

    A run stores the knots and coefficients, so its values do not depend on how they were found.
    """

    knots: list[Tensor]
    coefficients: Tensor

    def __post_init__(self) -> None:
        self.nodes = tuple(self.coefficients.shape)
        self.arity = len(self.nodes)
        self._degrees = [len(t) - n - 1 for t, n in zip(self.knots, self.nodes, strict=True)]
        if not all(0 <= degree <= 3 for degree in self._degrees):
            raise ValueError("a table's knots do not fit its coefficients")
        self._ends = [(float(knots[0]), float(knots[-1])) for knots in self.knots]
        self._inner = [
            knots[degree + 1 : n].clone()
            for knots, degree, n in zip(self.knots, self._degrees, self.nodes, strict=True)
        ]
        self._flat = self.coefficients.flatten()
        # B-splines are positive and sum to 1, so the coefficients enclose every value.
        self.low, self.high = float(self._flat.min()), float(self._flat.max())

    @staticmethod
    def through(axes: Sequence[np.ndarray], values: np.ndarray, degree: int) -> "Table":
        """Interpolates values on a grid. A cubic has not-a-knot ends, so it reproduces cubics."""
        from scipy.interpolate import make_interp_spline  # slow to import

        knots = []
        for axis, nodes in enumerate(axes):
            if degree == 0:
                knots.append(np.r_[nodes[0], nodes[:-1] + np.diff(nodes) / 2, nodes[-1]])
                continue
            spline = make_interp_spline(nodes, values, min(degree, len(nodes) - 1), axis=axis)
            knots.append(spline.t)
            values = np.moveaxis(spline.c, 0, axis)
        return Table([torch.tensor(t) for t in knots], torch.tensor(np.ascontiguousarray(values)))

    @staticmethod
    def restore(tree: Mapping[str, Any]) -> "Table":
        return Table(list(tree["knots"]), tree["coefficients"])

    def state(self) -> dict[str, Any]:
        return {"knots": self.knots, "coefficients": self.coefficients}

    @cached_property
    def roughness(self) -> str:
        pieces = [k for k, inner in zip(self._degrees, self._inner, strict=True) if len(inner)]
        return {0: "jump", 1: "kink"}.get(min(pieces, default=3), "smooth")

    def __call__(self, x: Tensor) -> Tensor:
        # The points stay on the last axis: torch is slow along an axis of four entries.
        index = torch.zeros(len(x), dtype=torch.long, device=x.device)
        bases = []
        for axis, (size, t) in enumerate(zip(self.nodes, x.T.contiguous(), strict=True)):
            members, basis = self._basis(axis, t)
            index = (index * size).unsqueeze(-2) + members
            bases.append(basis)
        value = placed(self._flat, x).index_select(0, index.flatten()).view_as(index)
        for basis in reversed(bases):
            value = (value * basis).sum(-2)
        return value

    def _basis(self, axis: int, t: Tensor) -> tuple[Tensor, Tensor]:
        """Which B-splines are not zero at each t, and their values, by Cox and de Boor."""
        degree, (first, last) = self._degrees[axis], self._ends[axis]
        # Not clamp: at the very edge, the slope must be the one from inside.
        t = torch.where(t < first, first, torch.where(t > last, last, t))
        piece = torch.searchsorted(placed(self._inner[axis], t), t.detach(), right=True)
        window = piece + torch.arange(2 * degree + 1, device=t.device)[:, None]
        knots = (
            placed(self.knots[axis], t).index_select(0, window[1:].flatten()).view_as(window[1:])
        )
        basis = 1 + 0 * t[None]  # NaN stays NaN
        for level in range(1, degree + 1):
            left, right = knots[degree - level : degree], knots[degree : degree + level]
            rising = basis * ((t - left) / (right - left))
            basis = pad(basis - rising, (0, 0, 0, 1)) + pad(rising, (0, 0, 1, 0))
        return window[: degree + 1], basis
