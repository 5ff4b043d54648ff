"""Carries a run from its present state to its end: steps, checks, checkpoints and recovery."""

import json
import math
import platform
import time
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import torch

from deepobstacle.analysis.assess import Monitor, Report
from deepobstacle.analysis.integrands import in_user_units
from deepobstacle.errors import Interrupted, RunError
from deepobstacle.runs.observer import Observer
from deepobstacle.runs.setup import Setup
from deepobstacle.store.directory import RunDirectory
from deepobstacle.training.history import History
from deepobstacle.training.machine import deferred_signals
from deepobstacle.training.ranks import Ranks

_CHECKS = 40  # measurements of the errors in a run, after the one at its start
_STATE = ("weights", "optimizer", "balance", "sampler", "random")


class Run:
    def __init__(
        self,
        setup: Setup,
        directory: RunDirectory,
        device: torch.device,
        ranks: Ranks,
        observer: Observer,
        origin: dict[str, Any],
    ):
        """`origin` is kept with the run: its overrides, threads and scheduler's job."""
        self._setup, self._directory, self._device = setup, directory, device
        self._ranks, self._observer, self._origin = ranks, observer, origin
        self._train = setup.config.train
        self._trainer = setup.trainer(device, ranks)
        self._history = History(setup.loss.names)
        self._monitor = Monitor(
            setup.answer, min(2048, setup.config.evaluation.points // 8), setup.config.seed
        )
        # The state before the last finite block. Its own loss is known to be finite; that of the
        # weights which the block left behind is not.
        self._fallback = self._trainer.state()
        self._seconds = 0.0
        self._report: Report | None = None
        self._versions = {
            name: version(name) for name in ("deepobstacle", "torch", "numpy", "h5py")
        }

    def restore(self, tree: dict[str, Any]) -> None:
        self._trainer.restore({name: tree[name] for name in _STATE})
        self._history.restore(tree)
        self._fallback, self._seconds = tree["fallback"], float(tree["seconds"])
        self._report = tree["final"] or None

    def complete(self, outlive_signals: bool = False) -> Report:
        """Returns the final report on the leading rank. A scheduler's job outlives signals: it
        saves and goes on, because only a job that has not ended is requeued."""
        with deferred_signals() as signals:
            self._save("running")
            self._observer.begin(self._setup.config, self._directory.path, self._trainer.step)
            try:
                self._loop(signals, outlive_signals)
            finally:
                self._observer.end()
            self._save("running")
        return self._finish() if self._ranks.leads else {}

    @property
    def _time_spent(self) -> float:
        return self._seconds / self._train.seconds if self._train.seconds else 0.0

    @property
    def _progress(self) -> float:
        return min(1.0, max(self._trainer.step / self._train.steps, self._time_spent))

    def _loop(self, signals: list[int], outlive_signals: bool) -> None:
        started = time.monotonic() - self._seconds
        saved = time.monotonic()
        self._check()
        while self._progress < 1 and self._report is None:
            self._advance()
            clock = [time.monotonic() - started, signals[-1] if signals else 0]
            self._seconds, signal = self._ranks.largest(clock, self._device)
            self._check()
            if signal and not outlive_signals:
                self._save("interrupted")
                raise Interrupted(int(signal), self._directory.path, self._trainer.step)
            if signal or time.monotonic() - saved >= self._train.checkpoint_seconds:
                signals.clear()
                self._save("running")
                saved = time.monotonic()

    def _advance(self) -> None:
        trainer = self._trainer
        before, first = trainer.state(), trainer.step + 1
        try:
            terms, rates = trainer.advance(self._time_spent)
        except torch.linalg.LinAlgError:
            return self._recover("the optimizer's preconditioner", trainer.step + 1)
        rows = terms.tolist()
        for step, row in enumerate(rows, first):
            for name, value in zip(trainer.loss.names, row, strict=True):
                if not math.isfinite(value):
                    return self._recover(f"the loss term '{name}'", step)
        if not all(parameter.isfinite().all() for parameter in trainer.ansatz.parameters()):
            return self._recover(
                f"the gradient of the loss ({', '.join(trainer.loss.names)})", trainer.step
            )
        self._fallback = before
        unit = min(in_user_units(trainer.ansatz, 1.0, 1), 1e154) ** 2
        for step, (row, rate) in enumerate(zip(rows, rates, strict=True), first):
            self._history.add_step(step, [unit * value for value in row], rate)
        latest = {name: column[-1] for name, column in self._history.checks.items() if column}
        self._observer.update(trainer.step, self._progress, unit * sum(rows[-1]), latest)
        return None

    def _recover(self, what: str, step: int) -> None:
        trainer, tries = self._trainer, self._trainer.recoveries
        exhausted = tries >= self._train.recoveries
        self._fallback["random"]["recoveries"] = tries + (not exhausted)
        trainer.restore(self._fallback)
        self._history.forget_after(trainer.step)
        message = f"At step {step}, {what} became non-finite"
        if exhausted:
            message += (
                f", and halving the rate {tries} times did not help. The last good state (step "
                f"{trainer.step}) is saved. Try a smaller optimizer.lr or dtype=float64, and check "
                "that the data is finite everywhere."
            )
            self._save("failed", message)
            raise RunError(message)
        self._observer.note(f"{message}. Going back to step {trainer.step} with half the rate.")

    def _check(self) -> None:
        """Measures the errors when the run has come a further share of its way."""
        done = self._history.checks.get("progress")
        if done and int(self._progress * _CHECKS) <= int(done[-1] * _CHECKS):
            return
        step, tolerance = self._trainer.step, self._train.tolerance
        row = {"step": step, "progress": self._progress, "seconds": self._seconds}
        if self._ranks.leads:
            self._setup.take_weights(self._trainer.ansatz.state_dict())
            row |= self._monitor.measure() | self._setup.uniform_error()
            if tolerance is not None and row["relative_h1_majorant"] < tolerance:
                report = self._setup.conclude(0, step)
                self._report = report if _meets(report, tolerance) else None
        self._history.add_check(row)
        if tolerance is not None:
            self._report = self._ranks.from_leader(self._report)

    def _finish(self) -> Report:
        setup, step, tolerance = self._setup, self._trainer.step, self._train.tolerance
        report = self._report
        if report is None:
            setup.take_weights(self._trainer.ansatz.state_dict())
            report = setup.conclude(0, step)
        reached = None if tolerance is None else _meets(report, tolerance)
        self._report = report | {
            "tolerance": tolerance,
            "tolerance_reached": reached,
            "steps": step,
            "seconds": self._seconds,
            "parameters": sum(parameter.numel() for parameter in setup.answer.ansatz.parameters()),
        }
        if setup.config.evaluation.figures:
            from deepobstacle.analysis.figures import draw_run  # matplotlib is slow to import

            try:
                draw_run(setup.answer, self._history.state(), self._directory.figures)
            except OSError as error:
                self._observer.note(f"Could not write the figures: {error}. Try deepobstacle plot.")
        self._save("finished")
        return self._report

    def _save(self, status: str, message: str = "") -> None:
        if not self._ranks.leads:
            return
        common = self._history.state() | {
            "status": status,
            "message": message,
            "step": self._trainer.step,
            "seconds": self._seconds,
            "config": json.dumps(asdict(self._setup.config)),
            "origin": self._origin,
            "final": self._report or {},
            "versions": self._versions | {"python": platform.python_version()},
        }
        state = self._trainer.state() | self._setup.state() | {"fallback": self._fallback}
        files = [("checkpoint", common | state), ("results", common)]
        # The checkpoint is first to exist and last to say "finished", so resume can mend any kill.
        for kind, tree in files[::-1] if status == "finished" else files:
            self._directory.write(kind, tree)


def _meets(report: Report, tolerance: float) -> bool:
    bound = report["relative_h1_error_bound"]
    return bound is not None and bound <= tolerance
