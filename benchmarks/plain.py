"""The paper's L_N written the obvious way: one batch, and d backward passes for the divergence."""

import torch
from torch import Tensor
from torch.nn.functional import linear, relu, softplus

from deepobstacle.method.ansatz.paper import PaperAnsatz
from deepobstacle.method.networks.network import Network


def _forward(network: Network, x: Tensor, smooth: bool) -> Tensor:
    *hidden, last = network.layers
    for layer in hidden:
        x = linear(x, layer[:, :-1], layer[:, -1])
        x = softplus(x, beta=100) if smooth else relu(x)
    return linear(x, last[:, :-1], last[:, -1])


def plain_loss(ansatz: PaperAnsatz, points: Tensor, weight: float) -> Tensor:
    """For the paper's first example: f = 0, SoftPlus, ReLU for η, and a(t) = t²."""
    x = points.to(ansatz.dtype).requires_grad_()

    def gradient(values: Tensor) -> Tensor:
        return torch.autograd.grad(values.sum(), x, create_graph=True)[0]

    gap = ansatz.problem.domain.distance(x) * _forward(ansatz.v, x, True)[:, 0] ** 2
    flux, gap_gradient = _forward(ansatz.psi, x, True), gradient(gap)
    divergence = sum(gradient(flux[:, i])[:, i] for i in range(x.shape[1]))
    gamma = divergence + _forward(ansatz.eta, x, False)[:, 0] ** 2
    mismatch = gradient(ansatz.problem.lower(x)) + gap_gradient - flux
    return (
        weight
        * (gamma**2 + mismatch.square().sum(1) + gamma * gap + (flux * gap_gradient).sum(1)).sum()
    )
