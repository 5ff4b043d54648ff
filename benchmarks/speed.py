"""Speed and memory, for a quiet machine: python -m benchmarks.speed [PART ...]."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import h5py
import torch

from benchmarks.harness import measure, short, table
from benchmarks.plain import plain_loss
from deepobstacle.config.compose import compose
from deepobstacle.problem.streams import Stream
from deepobstacle.runs.setup import Setup
from deepobstacle.training.gradient import accumulate
from deepobstacle.training.loop import Trainer
from deepobstacle.training.machine import arithmetic
from deepobstacle.training.ranks import Ranks

BARE = ["evaluation.points=1024", "evaluation.figures=false", "architecture.grid_nodes=0"]


def _trainer(*overrides: str) -> Trainer:
    return Setup(compose(None, overrides)).trainer(torch.device("cpu"), Ranks())


def _alternating(*actions: Callable[[], object], rounds: int) -> list[float]:
    """The median seconds of each action, taken in turns after a round to warm up."""
    times = [[] for _ in actions]
    for _ in range(rounds + 1):
        for own, action in zip(times, actions, strict=True):
            started = time.perf_counter()
            action()
            own.append(time.perf_counter() - started)
    return [median(own[1:]) for own in times]


def _command(*words: str, launcher: tuple[str, ...] = ()) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        place = f"hydra.{'sweep' if '-m' in words else 'run'}.dir={folder}"
        figures = measure(
            [sys.executable, *launcher, "-m", "deepobstacle", "train", *words, *BARE, place]
        )
        if (results := Path(folder) / "results.h5").exists():
            with h5py.File(results) as file:
                figures["training"] = file.attrs["seconds"]
    return figures


def _paper_row(d: int) -> list[str]:
    trainer = _trainer(f"experiment=paper_ball{d}")
    ansatz, parameters = trainer.ansatz, list(trainer.ansatz.parameters())
    points = trainer.sampler.draw(1, 20000, Stream(0, "speed"))
    weight = float(points.log_weight[0].exp())
    chunks = (ansatz.prepare(x, points.log_weight[:1000]) for x in points.x.split(1000))
    accumulate(ansatz, trainer.loss, chunks, 0.0, Ranks(), workers=2)

    def plain() -> torch.Tensor:
        gradients = torch.autograd.grad(plain_loss(ansatz, points.x, weight), parameters)
        return torch.cat([gradient.flatten() for gradient in gradients])

    own = torch.cat([parameter.grad.flatten() for parameter in parameters])
    difference = float((own - plain()).norm() / own.norm())
    # Our side is a whole step, with new points and Adam; the other is the gradient alone.
    ours, theirs = _alternating(trainer.advance, plain, rounds=3)
    return [str(d), f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}", short(difference)]


def paper() -> None:
    with arithmetic(2, tf32=False):
        rows = [_paper_row(10), _paper_row(20)]
    print(table(["d", "Plain autograd, s", "Ours, s", "Ratio", "Gradients differ by"], rows))


def memory() -> None:
    rows = []
    for d, points in ((20, 20_000), (10, 20_000), (10, 200_000)):
        words = f"experiment=paper_ball{d}", f"train.points={points}", "train.steps=1"
        rows.append([f"`paper_ball{d}`", f"{points:,}", f"{_command(*words)['gigabytes']:.2f}"])
    print(table(["Preset", "`train.points`", "Peak GB"], rows))


def dimension() -> None:
    with arithmetic(1, tf32=False):
        trainers = [_trainer(f"d={d}") for d in (10, 100)]
        low, high = _alternating(*(trainer.advance for trainer in trainers), rounds=5)
    steps = trainers[0].step / 6
    print(
        f"A default step: {1e3 * low / steps:.1f} ms at d = 10, {1e3 * high / steps:.1f} ms at d "
        "= 100."
    )
    print(f"Ratio {high / low:.2f} (target: at most 3, {'met' if high / low <= 3 else 'missed'})\n")


def processes() -> None:
    torchrun = ("-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1")
    rows = []
    for points, steps in ((512, 400), (8192, 40)):
        words = "d=20", f"train.points={points}", f"train.steps={steps}", "threads=1"
        one, two = _command(*words)["training"], _command(*words, launcher=torchrun)["training"]
        rows.append(
            [
                f"{points:,}",
                f"{1e3 * one / steps:.0f}",
                f"{1e3 * two / steps:.0f}",
                f"{one / two:.2f}",
            ]
        )
    print(table(["`train.points`", "One process, ms a step", "Two", "Speed-up"], rows))


def growth() -> None:
    cases = {
        "Run of 500 steps": ("train.steps=500", "train.points=64"),
        "Run of 5,000 steps": ("train.steps=5000", "train.points=64"),
        "Sweep of 3 jobs": ("-m", "seed=range(3)", "train.steps=32"),
        "Sweep of 30 jobs": ("-m", "seed=range(30)", "train.steps=32"),
    }
    figures = {name: _command(*words) for name, words in cases.items()}
    rows = [[name, f"{f['seconds']:.1f}", f"{f['gigabytes']:.2f}"] for name, f in figures.items()]
    print(table(["Job", "Seconds", "Peak GB"], rows))


def startup() -> None:
    """The first row ends its process at once, so that it is the import alone."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "points.csv").write_text("0,0\n0.5,0.1\n1,1\n")

        def python(*words: str) -> None:
            command = [sys.executable, *words]
            subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)

        def smoke() -> None:
            shutil.rmtree(Path(folder) / "run", ignore_errors=True)
            python("-m", "deepobstacle", "train", "experiment=smoke", "hydra.run.dir=run")

        times = _alternating(
            lambda: python("-c", "import os, torch; os._exit(0)"),
            smoke,
            lambda: python("-m", "deepobstacle", "predict", "run", "points.csv"),
            rounds=5,
        )
        with h5py.File(Path(folder) / "run" / "results.h5") as file:
            times.insert(2, file.attrs["seconds"])
    names = "`import torch`", "`train experiment=smoke`", "Of that, training", "`predict`"
    print(table(["Work", "Seconds"], [[n, f"{t:.2f}"] for n, t in zip(names, times, strict=True)]))


PARTS = {part.__name__: part for part in (startup, memory, growth, processes, dimension, paper)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    for name in parser.parse_args().parts or PARTS:
        PARTS[name]()
