"""A problem on a ball by DeepXDE: a Fischer–Burmeister residual, with the boundary data built in.

It gets the same units, fresh points in every step and the same decay of the rate as we do.
"""

import os
import time

import numpy as np
import torch

from deepobstacle.runs.setup import Setup

os.environ["DDE_BACKEND"] = "pytorch"
import deepxde as dde


class Budget(dde.callbacks.Callback):
    def __init__(self, seconds: float):
        super().__init__()
        self.seconds, self.started = seconds, time.monotonic()

    def on_epoch_end(self) -> None:
        left = 1 - (time.monotonic() - self.started) / self.seconds
        self.model.opt.param_groups[0]["lr"] = 3e-3 * max(left, 0)
        self.model.stop_training = left <= 0


def solve(setup: Setup, seconds: float) -> float:
    """The relative L² error after that much training. The ball is centred at the origin."""
    problem, unit = setup.stated, setup.survey.unit
    ball, d = problem.domain, problem.domain.d
    dde.config.set_random_seed(0)

    def scaled(function, x: torch.Tensor) -> torch.Tensor:
        return function(x.double()).float()[:, None] / unit

    def residual(x: torch.Tensor, u: torch.Tensor) -> torch.Tensor:
        laplacian = sum(dde.grad.hessian(u, x, i=i, j=i) for i in range(d))
        a = -(ball.friedrichs**2) * (laplacian + scaled(problem.force, x.detach()))
        b = u - scaled(problem.lower, x.detach())
        return a + b - torch.sqrt(a**2 + b**2 + 1e-12)

    geometry = dde.geometry.Hypersphere([0] * d, ball.radius)
    data = dde.data.PDE(geometry, residual, [], num_domain=512, train_distribution="pseudo")
    network = dde.nn.FNN([d, 64, 64, 64, 1], "tanh", "Glorot normal")
    network.apply_output_transform(
        lambda x, y: scaled(problem.boundary, x) + ball.surrogate(x)[:, None] * y
    )
    model = dde.Model(data, network)
    model.compile("adam", lr=3e-3, verbose=0)
    callbacks = [Budget(seconds), dde.callbacks.PDEPointResampler(period=1)]
    model.train(iterations=10**9, display_every=10**9, callbacks=callbacks, verbose=0)
    # Evenly spaced radii in random directions see the contact set in any d.
    r = (np.arange(20000) + 0.5) / 20000 * ball.radius
    x = np.random.default_rng(0).normal(size=(len(r), d))
    x *= (r / np.linalg.norm(x, axis=1))[:, None]
    exact = setup.view.exact(torch.from_numpy(x)).numpy()
    error = unit * model.predict(x)[:, 0] - exact
    return float(np.sqrt((r ** (d - 1) @ error**2) / (r ** (d - 1) @ exact**2)))
