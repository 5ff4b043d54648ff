"""A coefficient of the operator: a number, a vector or a matrix at each point."""

from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from torch import Tensor

from deepobstacle.problem.formula import Expression, Formula, VectorFormula, apply, entries
from deepobstacle.problem.formula.graph import constant
from deepobstacle.problem.probes import Function
from deepobstacle.problem.streams import Stream


class Coefficient:
    """From points [N, d] to [N, 1], [N, d] or [N, d, d]. The points may have time as well.

    `rows` are its formulas, several only for a matrix, and none if it was written in Python.
    """

    def __init__(
        self, function: Callable[[Tensor], Tensor], d: int, rows: Sequence[Expression] = ()
    ):
        self._function, self.d, self.rows = function, d, tuple(rows)

    @staticmethod
    def of(rows: Sequence[Expression], d: int) -> "Coefficient":
        parts = [VectorFormula(row) for row in rows]
        if len(parts) == 1:
            return Coefficient(parts[0], d, rows)
        return Coefficient(lambda x: torch.stack([part(x) for part in parts], 1), d, rows)

    def __call__(self, x: Tensor) -> Tensor:
        return self._function(x)

    @cached_property
    def constant(self) -> Tensor | None:
        """Its only value, [1], [d] or [d, d], if it is known to have only one."""
        values = [row.constant for row in self.rows if row.constant is not None]
        if not values or len(values) < len(self.rows):
            return None
        return torch.cat(values) if len(values) > 1 else values[0][0]

    @cached_property
    def witness(self) -> Function:
        """A mixture of its entries, which has all of their jumps, kinks and small regions."""
        weights = 0.5 + Stream(0, "witness").uniform(self.d, self.d)
        if not self.rows:

            def mixture(x: Tensor) -> Tensor:
                values = self(x).flatten(1)
                return values @ weights.flatten()[: values.shape[1]].to(values)

            return mixture
        total = None
        for row, own in zip(self.rows, weights, strict=False):
            term = row
            if row.length is not None:
                term = apply("sum", apply("*", row, constant(own / self.d, self.d)))
            total = term if total is None else apply("+", total, term)
        assert total is not None
        return Formula(total)

    def slopes(self, x: Tensor) -> Tensor:
        """[N, d]: the gradient of a number, ∂ᵢvᵢ of a vector, and Σⱼ ∂ⱼAᵢⱼ of a matrix.

        So it is the divergence of a diffusion in each of its forms, and sums to that of a velocity.
        """
        total = torch.zeros_like(x[:, : self.d])
        if self.constant is not None:
            return total
        with torch.enable_grad():
            x = x.detach().requires_grad_()
            values = self(x)
            if not values.requires_grad:
                return total
            if values.shape[1:].numel() == 1 or self._is_by_axis:
                return _pulled(values, x, torch.ones_like(values), False)[:, : self.d]
            # The pull-back is linear in its weights, so its derivative by them pushes forwards.
            weights = torch.zeros_like(values, requires_grad=True)
            pulled = _pulled(values, x, weights, True)
            for axis in range(self.d if pulled.requires_grad else 0):
                along = _pulled(pulled[:, axis], weights, torch.ones_like(x[:, 0]), False)
                if along.dim() == 3:
                    total += along[..., axis]
                else:
                    total[:, axis] = along[:, axis]
        return total

    @cached_property
    def _is_by_axis(self) -> bool:
        """Whether it is a vector whose entries depend on no axis but their own, and on time."""
        each = entries(self.rows[0]) if len(self.rows) == 1 else []
        return bool(each) and all(entry.axes <= {i, self.d} for i, entry in enumerate(each))


def _pulled(values: Tensor, x: Tensor, weights: Tensor, again: bool) -> Tensor:
    return torch.autograd.grad(values, x, weights, True, again, materialize_grads=True)[0]


def eigenvalues(diffusion: Tensor) -> Tensor:
    """[N, 1] or [N, d], in any order, from the values of a diffusion."""
    return torch.linalg.eigvalsh(diffusion) if diffusion.dim() == 3 else diffusion


def times(diffusion: Tensor, vectors: Tensor) -> Tensor:
    """A·v, for the values of a diffusion and vectors [N, d]."""
    return (diffusion @ vectors[..., None])[..., 0] if diffusion.dim() == 3 else diffusion * vectors
