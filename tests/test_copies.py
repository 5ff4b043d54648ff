"""Constants go to the device once. After that, a step copies nothing from the host."""

import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import deepobstacle
from tests.support import ANNULUS, SQUARE, TINY, setup_of, trainer_of

_PACKAGE = Path(deepobstacle.__file__).parent
_COPIES = {torch.ops.aten._to_copy.default, torch.ops.aten.copy_.default}


def place():
    """The innermost line of the package."""
    frames = [f for f in traceback.extract_stack() if Path(f.filename).is_relative_to(_PACKAGE)]
    return f"{frames[-1].filename}:{frames[-1].lineno}" if frames else "the test"


class Moved(TorchDispatchMode):
    """Counts host tensors that reach the device. A scalar operand is only a kernel's argument."""

    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        given, made = (
            [leaf for leaf in tree_leaves(side) if isinstance(leaf, torch.Tensor)]
            for side in ((args, kwargs), result)
        )
        if any(tensor.is_meta for tensor in made):
            self.counts.update(
                place() for each in given if each.is_cpu and (each.ndim or function in _COPIES)
            )
        return result


class Made(TorchFunctionMode):
    """Counts Python's numbers that are made a tensor on the device, which no dispatch shows."""

    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        makes = function in (torch.tensor, torch.as_tensor, torch.Tensor.new_tensor)
        if makes and result.is_meta and not isinstance(args[-1], torch.Tensor):
            self.counts[place()] += 1
        return result


def copies(action):
    counts = Counter()
    with Made(counts), Moved(counts):
        action()
    return dict(counts)


def test_each_kind_of_copy_is_counted():
    x = torch.zeros(3, device="meta")
    for copying in (
        lambda: torch.ones(3).to(x),
        lambda: x.copy_(torch.ones(())),
        lambda: x[torch.arange(2)],
        lambda: x.new_tensor([1.0, 2.0]),
    ):
        assert sum(copies(copying).values()) == 1
    assert copies(lambda: x * torch.ones(()) + 2) == {}


CASES = {
    "ball": (None, "d=20"),
    "box": (None, "domain=box", "d=5"),
    "slit": (None, "domain=slit"),
    "paper": (None, "experiment=paper_slit"),
    "ellipsoid": ("ellipsoid",),
    "staircase": ("staircase",),
    "l_shape": ("l_shape",),
    "two_peaks": ("two_peaks",),
    "implicit": ({"d": 2, "domain": ANNULUS, "obstacle": -1, "boundary": "r > 0.7"},),
    "table": ({"d": 2, "domain": SQUARE, "obstacle": -np.eye(5) - 1, "force": -9},),
    "lift": ({"d": 2, "domain": SQUARE, "obstacle": -1, "boundary": "log(r)"},),
}


@pytest.mark.parametrize("name", CASES)
def test_a_step_copies_nothing_from_the_host(name):
    sizes = "train.points=16384", "train.chunk=16384"  # each step draws and prepares its points
    trainer = trainer_of(setup_of(*CASES[name], *TINY, *sizes), "meta")
    trainer.least_block = 1
    trainer.advance()
    assert copies(trainer.advance) == {}
