"""Activations. Each returns its value and its slope, and both can be differentiated."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Activation = Callable[[Tensor], tuple[Tensor, Tensor]]


class _Tanh(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor) -> tuple[Tensor, Tensor]:
        # On some CPUs torch's sigmoid is six times as fast as its tanh.
        value = (2 * z).sigmoid_().mul_(2).sub_(1)
        slope = value.square().neg_().add_(1)
        ctx.save_for_backward(value, slope)
        return value, slope

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        value, slope = ctx.saved_tensors
        return torch.addcmul(gradients[0], value, gradients[1], value=-2) * slope


def tanh(z: Tensor) -> tuple[Tensor, Tensor]:
    return _Tanh.apply(z)


class _Sine(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor) -> tuple[Tensor, Tensor]:
        value, slope = z.sin(), z.cos()
        ctx.save_for_backward(value, slope)
        return value, slope

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        value, slope = ctx.saved_tensors
        return torch.addcmul(gradients[0] * slope, value, gradients[1], value=-1)


def sine(z: Tensor) -> tuple[Tensor, Tensor]:
    return _Sine.apply(z)


def relu(z: Tensor) -> tuple[Tensor, Tensor]:
    return z.relu(), torch.gt(z, 0, out=torch.empty_like(z))


class _SoftPlus(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor, beta: float) -> tuple[Tensor, Tensor]:
        # Beyond ±40 the result is constant to rounding, and the tails are slow denormal numbers.
        slope = (beta * z).clamp_(-40, 40).sigmoid_()
        rest = 1 - slope
        ctx.save_for_backward(slope, rest)
        ctx.beta = beta
        # softplus(t) = max(t, 0) − log(sigmoid(|t|))
        return z.relu().sub_(torch.maximum(slope, rest).log_(), alpha=1 / beta), slope

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        slope, rest = ctx.saved_tensors
        return torch.addcmul(gradients[0], rest, gradients[1], value=ctx.beta) * slope, None


def softplus(beta: float) -> Activation:
    return lambda z: _SoftPlus.apply(z, beta)


def step(width: float) -> Activation:
    """Heaviside's function, trained with the straight-through slope 1/c on [0, c]."""

    def activation(z: Tensor) -> tuple[Tensor, Tensor]:
        slope = ((z >= 0) & (z <= width)).to(z.dtype) / width
        return (z >= 0).to(z.dtype) + slope * (z - z.detach()), torch.zeros_like(z)

    return activation


def by_name(name: str, softplus_beta: float) -> Activation:
    return {"tanh": tanh, "relu": relu, "softplus": softplus(softplus_beta)}[name]
