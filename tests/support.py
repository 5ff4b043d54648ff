import sys

import h5py
import numpy as np
import torch

from deepobstacle.config.compose import compose
from deepobstacle.config.source import problem_source
from deepobstacle.runs.kinds import kind_of
from deepobstacle.training.ranks import Ranks

COMMAND = [sys.executable, "-m", "deepobstacle"]
TINY = [
    "train.steps=8",
    "train.points=64",
    "architecture.width=8",
    "evaluation.points=1024",
    "evaluation.figures=false",
]
SQUARE = {"shape": "box", "lower": -1, "upper": 1}
FRAME = {
    "shape": "polygon",
    "vertices": [[0, 0], [0, 3], [4, 3], [4, 0]],
    "holes": [[[1, 1], [2, 1], [2, 2], [1, 2]]],
}
ANNULUS = {"shape": "implicit", "inside": "0.5 < r < 1", "lower": -1, "upper": 1}
HALF_DISC = {"shape": "implicit", "inside": "1 - r^2", "lower": [-1, 0], "upper": [1, 1]}


def setup_of(problem=None, *overrides):
    source = None if problem is None else problem_source(problem)
    config = compose(source, overrides)
    return kind_of(config)(config, source.functions if source else None)


def trainer_of(setup, device="cpu"):
    return setup.trainer(torch.device(device), Ranks())


def shake(ansatz, size=0.1):
    """Weights that are neither the starting ones nor trained ones."""
    generator = torch.Generator().manual_seed(1)
    with torch.no_grad():
        for parameter in ansatz.parameters():
            parameter += size * torch.randn(parameter.shape, generator=generator).to(parameter)
    return ansatz


def arrays(path, *groups):
    found = {}

    def visit(name, member):
        if (
            isinstance(member, h5py.Dataset)
            and name.startswith(groups)
            and name != "errors/seconds"
        ):
            found[name] = member[()]

    with h5py.File(path) as file:
        file.visititems(visit)
    assert found
    return found


def assert_same_run(
    first, second, groups=("weights", "optimizer", "sampler", "training", "errors")
):
    ours, theirs = (arrays(path / "checkpoint.h5", *groups) for path in (first, second))
    assert ours.keys() == theirs.keys()
    for name, array in ours.items():
        np.testing.assert_array_equal(array, theirs[name], err_msg=name)


def assert_true_derivatives(ansatz, x):
    """The closed-form gradient and divergence against autograd."""
    batch = ansatz.prepare(x.requires_grad_())
    fields = ansatz(batch)

    def derivative(values):
        (gradient,) = torch.autograd.grad((values * batch.scale).sum(), x, retain_graph=True)
        return gradient.T * ansatz.length / batch.scale

    divergence = sum(derivative(row)[i] for i, row in enumerate(fields.flux))
    slopes = (
        fields.gradient if fields.rate is None else torch.cat([fields.gradient, fields.rate[None]])
    )
    torch.testing.assert_close(slopes, derivative(fields.u), rtol=1e-7, atol=1e-8)
    torch.testing.assert_close(fields.divergence, divergence, rtol=1e-7, atol=1e-7)
