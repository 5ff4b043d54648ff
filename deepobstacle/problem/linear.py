"""A linear map between the user's coordinates x and the working ones y."""

from functools import partial, reduce

import torch
from torch import Tensor

from deepobstacle.problem.coefficient import Coefficient
from deepobstacle.problem.constants import placed
from deepobstacle.problem.formula import Expression, Formula, apply, number, switches
from deepobstacle.problem.formula.operations import snap
from deepobstacle.problem.formula.substitution import substituted, vector
from deepobstacle.problem.probes import Function

_ROUNDING = 2e-15  # of a sum of products, as a share of the sum of their sizes


def like(original: Function, wrapper: Function) -> Function:
    """The wrapper, with the hint that the original may carry for the survey."""
    vars(wrapper)["blends_slowly"] = getattr(original, "blends_slowly", False)
    return wrapper


class LinearMap:
    """x = matrix·y. Points may have further columns, such as time, which stay as they are."""

    def __init__(self, matrix: Tensor):
        self.matrix, self.d = matrix, len(matrix)
        self.is_diagonal = torch.equal(matrix, matrix.diag().diag())
        inverse = torch.linalg.inv(matrix)
        self.inverse = inverse.tril() if torch.equal(matrix, matrix.tril()) else inverse
        self.log_volume = float(torch.linalg.slogdet(matrix).logabsdet)  # of a unit cube of y

    def stated(self, y: Tensor) -> Tensor:
        return self._times(self.matrix, y)

    def working(self, x: Tensor) -> Tensor:
        return self._times(self.inverse, x)

    def gradient(self, working: Tensor) -> Tensor:
        """By x, from gradients by y, [N, d]. Normals turn in the same way."""
        return working @ placed(self.inverse, working)

    def surface(
        self, x: Tensor, normal: Tensor, log_weight: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """A quadrature of a surface's image, from one of the surface."""
        normal = normal @ placed(self.matrix, normal)
        size = normal.norm(dim=1)
        return self.working(x), normal / size[:, None], log_weight + size.log() - self.log_volume

    def _times(self, matrix: Tensor, x: Tensor) -> Tensor:
        matrix, space = placed(matrix, x), x[..., : self.d]
        image = space * matrix.diagonal() if self.is_diagonal else space @ matrix.T
        return image if x.shape[-1] == self.d else torch.cat([image, x[..., self.d :]], -1)

    def expression(self, expression: Expression) -> Expression:
        return substituted(expression, self.matrix, self.matrix[:0], self.matrix[0])

    def function(self, function: Function, marks: Tensor | None = None) -> Function:
        """Of y. A formula stays one.

        Data on a flat side may test for it, as in `x >= 1`, or end there, as a root does. So the
        coordinates of such sides, `marks` [k, d], are met exactly in spite of rounding.
        """
        if marks is None or switches(function) == []:
            marks = self.matrix[:0]
        sizes = marks.abs().amax(0) if len(marks) else self.matrix[0]
        slack = _ROUNDING * self.matrix.abs() @ self.inverse.abs() @ sizes
        if isinstance(function, Formula):
            parts = tuple(Formula(self.expression(part.expression)) for part in function.parts)
            return Formula(substituted(function.expression, self.matrix, marks, slack), parts)

        def mapped(y: Tensor) -> Tensor:
            x = self.stated(y)
            space = x[:, : self.d]
            for mark in placed(marks, x):
                space = snap(space, mark, placed(slack, x))
            return function(torch.cat([space, x[:, self.d :]], 1))

        return like(function, mapped)

    def velocity(self, stated: Coefficient) -> Coefficient:
        """matrix⁻¹·b."""
        if not stated.rows:
            return Coefficient(lambda y: self.working(stated(self.stated(y))), self.d)
        return Coefficient.of([self._contracted(self.expression(stated.rows[0]))], self.d)

    def diffusion(self, stated: Coefficient) -> Coefficient:
        """matrix⁻¹·A·matrix⁻ᵀ. A diagonal stays one, since only a full A has a full matrix."""

        def mapped(values: Tensor) -> Tensor:
            once = self.working(values)
            return self.working(once if values.dim() == 2 else once.mT)

        if stated.constant is not None:
            values = mapped(stated.constant[None])[0].reshape(-1, self.d)
            return Coefficient.of([vector(row) for row in values], self.d)
        if not stated.rows:
            return Coefficient(lambda y: mapped(stated(self.stated(y))), self.d)
        rows = [self._contracted(self.expression(row)) for row in stated.rows]
        if len(rows) == 1:
            return Coefficient.of([self._contracted(rows[0])], self.d)
        mixed = [
            [apply("*", row, number(w)) for row, w in zip(rows, weights, strict=True) if w]
            for weights in self.inverse.tolist()
        ]
        return Coefficient.of([reduce(partial(apply, "+"), terms) for terms in mixed], self.d)

    def _contracted(self, row: Expression) -> Expression:
        """matrix⁻¹ times a vector."""
        if self.is_diagonal:
            return apply("*", row, vector(self.inverse.diag()))
        return apply("vector", *(apply("sum", apply("*", row, vector(w))) for w in self.inverse))
