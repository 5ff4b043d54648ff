"""A meta tensor has no values, so a step on it fails at any wait for the device."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import deepobstacle
from deepobstacle.training.machine import arithmetic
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
        ("anisotropic", "d=4"),
        ("layers",),
        (None, "d=4", "diffusion=[1,2,5,30]"),
        ("plume",),
        ("signorini",),
        ("capillary",),
        ("oxygen",),
        ("orbit", "d=4"),
    ],
    ids=range(19),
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


MATMUL = torch.backends.cuda.matmul
CALLERS = {
    "nothing": lambda: None,
    "old": lambda: setattr(MATMUL, "allow_tf32", True),
    "medium": lambda: torch.set_float32_matmul_precision("medium"),
    "new": lambda: setattr(MATMUL, "fp32_precision", "tf32"),
    "new off": lambda: setattr(MATMUL, "fp32_precision", "ieee"),
    "inherited": lambda: setattr(torch.backends, "fp32_precision", "tf32"),
    "mixed": lambda: (CALLERS["old"](), CALLERS["new off"]()),
}


def precisions():
    """All that a caller can read, and whether torch refuses to tell."""
    seen = [MATMUL.fp32_precision, torch.backends.mkldnn.matmul.fp32_precision]
    for read in (lambda: MATMUL.allow_tf32, torch.get_float32_matmul_precision):
        try:
            seen.append(read())
        except RuntimeError:
            seen.append("refused")
    return seen


@pytest.mark.skipif(not hasattr(MATMUL, "fp32_precision"), reason="needs torch 2.9")
@pytest.mark.parametrize("caller", CALLERS)
def test_the_precision_that_a_caller_set_is_put_back(caller):
    try:
        CALLERS[caller]()
        before = precisions()
        for tf32 in (False, True):
            with arithmetic(1, tf32):
                assert precisions()[:3] == ["tf32" if tf32 else "ieee", "ieee", tf32]
            assert precisions() == before
        if caller == "new":
            assert deepobstacle.solve("string", *TINY).report["status"] == "finished"
            assert precisions() == before
        if caller == "inherited":
            torch.backends.fp32_precision = "ieee"
            assert MATMUL.fp32_precision == "ieee"
    finally:
        torch.set_float32_matmul_precision("highest")
        for backend in (torch.backends, MATMUL, torch.backends.mkldnn.matmul):
            backend.fp32_precision = "none"


def test_large_steps_come_in_blocks_but_are_drawn_one_by_one(monkeypatch):
    sizes = "train.points=16384", "train.chunk=16384", "train.steps=3"
    trainer = trainer_of(setup_of("string", *TINY, *sizes), "meta")
    draw, drawn = trainer.sampler.draw, []
    monkeypatch.setattr(
        trainer.sampler, "draw", lambda sets, n, rest: drawn.append(sets * n) or draw(sets, n, rest)
    )
    terms, rates = trainer.advance()
    assert len(terms) == len(rates) == trainer.step == 3 and drawn == [16384] * 3


def test_the_length_of_a_block_changes_no_bit():
    setup = setup_of("string", *TINY, "train.points=16384", "train.chunk=16384", "train.steps=4")
    single, block = trainer_of(setup), trainer_of(setup)
    terms = [single.advance()[0]]
    block.restore(single.state())
    block.least_block = 32
    terms += [single.advance()[0] for _ in range(3)]
    assert torch.equal(block.advance()[0], torch.cat(terms[1:]))
    assert all(map(torch.equal, single.ansatz.parameters(), block.ansatz.parameters()))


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
