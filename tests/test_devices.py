"""A meta tensor has no values, so a step on it fails at any wait for the device."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import deepobstacle
from deepobstacle.training.optimizers import build_optimizer
from deepobstacle.training.settings import OptimizerSettings
from tests.support import ANNULUS, TINY, setup_of, trainer_of
from tests.test_durability import interrupt_at

cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


class OneDevice(TorchDispatchMode):
    """Refuses what CUDA would: an operation on tensors from two devices, scalars aside."""

    def __init__(self):
        super().__init__()
        self.called = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.called.add(str(function))
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        assert len({tensor.device for tensor in tensors if tensor.ndim}) <= 1, function
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize(
    "case",
    [
        (None, "d=20"),
        (None, "domain=slit"),
        (None, "domain=box", "d=5"),
        (None, "experiment=paper_slit"),
        (None, "experiment=paper_ball10", "train.parameter_bound=9"),
        ("l_shape",),
        ("two_obstacles",),
        ("two_peaks",),
        ("staircase",),
        ({"d": 2, "domain": ANNULUS, "obstacle": -1, "boundary": "r > 0.7"},),
        (
            {
                "d": 2,
                "domain": {"shape": "box", "lower": -1, "upper": 1},
                "obstacle": -1,
                "boundary": "log(r)",
            },
        ),
    ],
    ids=range(11),
)
def test_a_whole_step_stays_on_the_device(case):
    trainer = trainer_of(setup_of(*case, *TINY, "train.steps=1"), "meta")
    with OneDevice():
        terms, _ = trainer.advance()
    assert terms.is_meta and all(
        parameter.grad.is_meta for parameter in trainer.ansatz.parameters()
    )


def test_adam_is_fused():
    trainer = trainer_of(setup_of(None, *TINY, "train.steps=1"), "meta")
    with OneDevice() as mode:
        trainer.advance()
    assert any("_fused_adam_" in name for name in mode.called)


def test_tf32_is_off_unless_asked_for():
    seen = set()

    def force(x):
        seen.add(torch.backends.cuda.matmul.allow_tf32)
        return 0.0

    deepobstacle.solve(None, *TINY, force=force)
    assert seen == {False}
    deepobstacle.solve(None, *TINY, force=force, tf32=True)
    assert True in seen and not torch.backends.cuda.matmul.allow_tf32


def test_adam_is_that_of_torch():
    settings = OptimizerSettings(clip=None)
    ours, theirs = (torch.nn.Parameter(torch.linspace(-1, 2, 5)) for _ in range(2))
    optimizer = build_optimizer([ours], settings)
    reference = torch.optim.Adam([theirs], settings.lr, tuple(settings.betas))
    for _ in range(5):
        ours.grad = theirs.grad = None
        optimizer.step(lambda: (ours**4).sum().backward(), 1.0)
        reference.step(lambda: (theirs**4).sum().backward())
    torch.testing.assert_close(ours, theirs)


@cuda
def test_cuda_solves_the_ball():
    report = deepobstacle.solve(None, "d=20", "device=cuda", "train.steps=1000").report
    assert report["relative_l2_error"] < 3e-3


@cuda
@pytest.mark.parametrize("optimizer", ["adam", "soap", "lbfgs"])
@pytest.mark.parametrize(("first", "second"), [("cuda", "cpu"), ("cpu", "cuda")])
def test_a_checkpoint_moves_between_devices(cli, monkeypatch, first, second, optimizer):
    interrupt_at(monkeypatch, 32)
    words = [
        *TINY,
        "train.steps=96",
        f"optimizer={optimizer}",
        f"device={first}",
        "hydra.run.dir=run",
    ]
    assert cli("train", *words)[0] == 143
    assert cli("resume", "run", "--device", second)[0] == 0
    assert deepobstacle.load("run").report["steps"] == 96
