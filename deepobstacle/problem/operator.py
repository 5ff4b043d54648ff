"""The differential operator, m·∂u/∂t − div(A∇u) + b·∇u + c·u."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.problem.coefficient import Coefficient, eigenvalues, times
from deepobstacle.problem.probes import Function, divergence_of, values_of, with_gradient


@dataclass(frozen=True)
class Operator:
    """What is None is as in the Laplacian. With a capacity, time is the points' last column."""

    diffusion: Coefficient | None = None  # A
    velocity: Coefficient | None = None  # b
    reaction: Function | None = None  # c
    capacity: float = 0.0  # m

    @property
    def data(self) -> dict[str, Function]:
        """For each coefficient that is present, by its key, a function with its seams."""
        vectors = {"diffusion": self.diffusion, "velocity": self.velocity}
        data = {key: vector.witness for key, vector in vectors.items() if vector is not None}
        return data if self.reaction is None else data | {"reaction": self.reaction}

    def conductivity(self, x: Tensor) -> Tensor:
        """The mean of A's eigenvalues, [N]. It can be differentiated."""
        if self.diffusion is None:
            return torch.ones_like(x[:, 0])
        values = self.diffusion(x)
        return (values.diagonal(0, 1, 2) if values.dim() == 3 else values).mean(1)

    def least_conductivity(self, x: Tensor) -> Tensor:
        """A's least eigenvalue, [N]."""
        if self.diffusion is None:
            return torch.ones_like(x[:, 0])
        return eigenvalues(self.diffusion(x)).amin(1)

    def lower_order(self, x: Tensor, u: Tensor, gradient: Tensor) -> Tensor:
        """m·∂u/∂t + b·∇u + c·u, from values [N] and the derivatives by all columns of x."""
        total = self.capacity * gradient[:, -1] if self.capacity else torch.zeros_like(u)
        if self.velocity is not None:
            total = total + (values_of(self.velocity, x) * gradient[:, : self.velocity.d]).sum(1)
        return total if self.reaction is None else total + values_of(self.reaction, x) * u

    def applied(self, function: Function, x: Tensor) -> Tensor:
        """At points at which the function is smooth, by d backward passes."""
        d = x.shape[1] - bool(self.capacity)
        with torch.enable_grad():
            x = x.detach().requires_grad_()
            value, gradient = with_gradient(function, x)
            flux = gradient[:, :d]
            flux = flux if self.diffusion is None else times(self.diffusion(x), flux)
            spread = divergence_of(flux, x)
        return self.lower_order(x.detach(), value.detach(), gradient.detach()) - spread
