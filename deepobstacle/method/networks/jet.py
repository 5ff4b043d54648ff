"""A network's outputs, in named groups, with their derivatives in space.

The network's inputs are stretch ⊙ x and K features s_k(x), whose gradients are given.
"""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from deepobstacle.method.networks.network import Pass

LOW_DIMENSION = 3
"""Up to here one tangent for each axis is the cheapest way to all derivatives."""


class Jet(ABC):
    def __init__(self, run: Pass, groups: dict[str, int], stretch: Tensor, slopes: Tensor):
        """`slopes` [K, d, N] are the gradients of the features."""
        self._run, self._groups, self._stretch, self._slopes = run, groups, stretch, slopes
        self.values = self._split(run.outputs)

    def _split(self, tensor: Tensor) -> dict[str, Tensor]:
        return dict(zip(self._groups, tensor.split(list(self._groups.values())), strict=True))

    @abstractmethod
    def gradient(self, name: str) -> Tensor:
        """Of each output of a group, [rows, d, N]."""

    @abstractmethod
    def divergence(self, name: str) -> Tensor:
        """Of a group of d outputs, [N]."""


class ForwardJet(Jet):
    """The whole Jacobian, from d tangents."""

    def __init__(self, run: Pass, groups: dict[str, int], stretch: Tensor, slopes: Tensor):
        super().__init__(run, groups, stretch, slopes)
        axes = stretch.diag()[..., None].expand(-1, -1, slopes.shape[2])
        tangents = run.weights[0] @ torch.cat([axes, slopes]).flatten(1)
        self._jacobian = self._split(run.push(tangents.unflatten(1, slopes.shape[1:])))

    def gradient(self, name: str) -> Tensor:
        return self._jacobian[name]

    def divergence(self, name: str) -> Tensor:
        return self._jacobian[name].diagonal().sum(1)


class ReverseJet(Jet):
    """One backward sweep for each gradient: their number does not grow with d."""

    def __init__(self, run: Pass, groups: dict[str, int], stretch: Tensor, slopes: Tensor):
        super().__init__(run, groups, stretch, slopes)
        self._readouts = self._split(run.weights[-1])
        self._by_axis, self._by_feature = run.weights[0].split([len(stretch), len(slopes)], 1)
        self._by_axis = self._by_axis * stretch
        self._run = Pass(
            run.outputs,
            [torch.cat([self._by_axis, self._by_feature], 1), *run.weights[1:]],
            run.slopes,
        )

    def gradient(self, name: str) -> Tensor:
        rows = self._readouts[name].T[..., None]
        by_axis, by_feature = self._run.pull(rows).split([len(self._stretch), len(self._slopes)])
        gradient = by_axis.transpose(0, 1)
        for factor, slope in zip(by_feature, self._slopes, strict=True):
            gradient = torch.addcmul(gradient, factor[:, None], slope)
        return gradient

    def divergence(self, name: str) -> Tensor:
        readout = self._readouts[name]
        d, by_axis, slopes = len(readout), self._by_axis, self._slopes
        if d < len(self._stretch):  # the last axis is time
            by_axis, slopes = by_axis[:, :d], slopes[:, :d]
        direct = self._run.trace(readout, by_axis)
        if not len(self._slopes):
            return direct
        # Σ_k ∂ψ/∂s_k · ∇s_k
        rows = (readout.T @ slopes.transpose(0, 1).flatten(1)).unflatten(1, (len(self._slopes), -1))
        through = Pass(
            self._run.outputs, [self._by_feature, *self._run.weights[1:]], self._run.slopes
        )
        return direct + through.pull(rows).diagonal().sum(1)
