"""A fully connected network with its input derivatives in closed form.

Here and in the rest of `method`, the last axis of a tensor runs over the points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from deepobstacle.method.networks.activations import Activation
from deepobstacle.problem.streams import Stream


def _times(matrix: Tensor, stack: Tensor) -> Tensor:
    """[a, b] times [b, P, N]."""
    return (matrix @ stack.flatten(1)).unflatten(1, stack.shape[1:])


class _SumOfPairs(torch.autograd.Function):
    """Σ_i (A_i x) ⊙ (B_i y), summed in place both ways. Most of a step of the paper's presets."""

    @staticmethod
    def forward(ctx: Any, a: Tensor, x: Tensor, b: Tensor, y: Tensor) -> Tensor:
        total, products = x.new_zeros(a.shape[1], x.shape[1]), []
        for left, right in zip(a, b, strict=True):
            products += [left @ x, right @ y]
            total.addcmul_(*products[-2:])
        ctx.save_for_backward(a, x, b, y, *products)
        return total

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        a, x, b, y, *products = ctx.saved_tensors
        results, scratch = [], torch.empty_like(products[0])
        for matrices, columns, partners in ((a, x, products[1::2]), (b, y, products[::2])):
            of_matrices, of_columns = [], torch.zeros_like(columns)
            for matrix, partner in zip(matrices, partners, strict=True):
                torch.mul(partner, gradients[0], out=scratch)
                of_matrices.append(scratch @ columns.T)
                of_columns.addmm_(matrix.T, scratch)
            results += [torch.stack(of_matrices), of_columns]
        return tuple(results)


@dataclass
class Pass:
    """One evaluation. The Jacobian at a point is W_L D_{L−1} W_{L−1} … D_1 W_1."""

    outputs: Tensor  # [outputs, N]
    weights: list[Tensor]  # W_i
    slopes: list[Tensor]  # the diagonals of D_i, [width, N]

    def push(self, tangents: Tensor) -> Tensor:
        """Derivatives [outputs, P, N] along directions given after W_1, as [width, P, N or 1]."""
        for weight, slope in zip(self.weights[1:], self.slopes, strict=True):
            tangents = _times(weight, slope[:, None] * tangents)
        return tangents

    def pull(self, rows: Tensor) -> Tensor:
        """Gradients [inputs, P, N] of P readouts of the last hidden layer, [width, P, N or 1]."""
        for weight, slope in zip(self.weights[-2::-1], self.slopes[::-1], strict=True):
            rows = _times(weight.T, slope[:, None] * rows)
        return rows

    def trace(self, last: Tensor, first: Tensor) -> Tensor:
        """The Jacobian's trace [N], with `last` [d, width] for W_L and `first` [width, d] for W_1.

        Up to two hidden layers its cost does not depend on d.
        """
        weights, slopes = self.weights, self.slopes
        if len(slopes) == 1:
            return (first * last.T).sum(1) @ slopes[0]
        if len(slopes) == 2:
            return (slopes[1] * ((weights[1] * (first @ last).T) @ slopes[0])).sum(0)
        # Push a column of W_1 forwards and a row of W_L backwards, and meet in the middle. One
        # axis at a time, since all at once would not fit in the cache.
        aheads = (weights[1] * first.T[:, None]).contiguous()
        behinds = (weights[-2].T * last[:, None]).contiguous()
        if len(slopes) == 3:
            return (_SumOfPairs.apply(aheads, slopes[0], behinds, slopes[2]) * slopes[1]).sum(0)
        total = torch.zeros_like(slopes[-2])
        for ahead, behind in zip(aheads, behinds, strict=True):
            pushed = ahead @ slopes[0]
            for weight, slope in zip(weights[2:-2], slopes[1:-2], strict=True):
                pushed = weight @ (slope * pushed)
            total = torch.addcmul(total, pushed, behind @ slopes[-1])
        return (total * slopes[-2]).sum(0)


class Network(nn.Module):
    """Each layer is one matrix whose last column is the bias, so SOAP preconditions both."""

    def __init__(self, sizes: Sequence[int], activations: Sequence[Activation], stream: Stream):
        super().__init__()
        self._activations = activations
        self.layers = nn.ParameterList(
            (2 * stream.uniform(outputs, inputs + 1) - 1) / inputs**0.5  # as torch.nn.Linear does
            for inputs, outputs in pairwise(sizes)
        )

    def forward(self, values: Tensor) -> Pass:
        weights, slopes = [], []
        for index, layer in enumerate(self.layers):
            weight, bias = layer.split([layer.shape[1] - 1, 1], 1)
            weights.append(weight)
            values = torch.addmm(bias, weight, values)
            if index < len(self._activations):
                values, slope = self._activations[index](values)
                slopes.append(slope)
        return Pass(values, weights, slopes)
