"""Carries a run from its present state to its end: rounds, checks and checkpoints."""

import contextlib
import json
import math
import platform
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import torch
from torch import Tensor

from deepobstacle.analysis.album import Album
from deepobstacle.analysis.assess import Report
from deepobstacle.errors import Interrupted, RunError
from deepobstacle.runs.base import BaseSetup
from deepobstacle.runs.course import Course
from deepobstacle.runs.observer import Observer
from deepobstacle.runs.stepper import Diverged, Stepper
from deepobstacle.store.directory import RunDirectory
from deepobstacle.training.history import History
from deepobstacle.training.machine import handling_signals
from deepobstacle.training.ranks import Ranks

_CHECKS = 40  # measurements of the errors in a round, after the one at the run's start
# The first label of an assessment's points. `eval` has 1.
_TRAINED, _INHERITED = 0, 2

Weights = Mapping[str, Tensor]


@dataclass
class _Concluded:
    """A setup whose answer was made of these very weights, and the report on it."""

    setup: BaseSetup
    weights: Weights
    report: Report


class Run:
    """Call one of `begin`, `inherit` and `restore`, and then `complete`."""

    def __init__(
        self,
        setup: BaseSetup,
        directory: RunDirectory,
        device: torch.device,
        ranks: Ranks,
        observer: Observer,
        origin: dict[str, Any],
    ):
        """`origin` is kept with the run: its overrides, threads and scheduler's job."""
        self._setup, self._directory, self._device = setup, directory, device
        self._ranks, self._origin = ranks, origin
        self._observer = observer if ranks.leads else Observer()
        self._history = History(setup.terms)
        self._best: _Concluded | None = None  # known to the leader alone
        self._signals: list[int] = []
        self._outlives_signals = False
        self._versions = {
            name: version(name) for name in ("deepobstacle", "torch", "numpy", "h5py")
        }

    def begin(self, course: Course) -> None:
        self._course = self._ranks.from_leader(course)
        self._seconds = self._course.round.started
        self._enter_round(self._setup)

    def inherit(self, course: Course, tree: Mapping[str, Any], now: float) -> None:
        """Goes on from the answer and the curves in the checkpoint of another run."""
        self._course, self._seconds = self._ranks.from_leader((course, now))
        self._history.restore(tree)
        self._enter_round(self._setup.with_config(course.round.config), tree["weights"])
        self._trainer.step = int(tree["step"])

    def restore(self, tree: Mapping[str, Any]) -> None:
        self._course, self._seconds = Course.restore(tree), float(tree["seconds"])
        self._history.restore(tree)
        setup = self._setup
        if report := tree["final"] or tree.get("best"):
            self._best = _Concluded(setup, tree["weights"], report)
            setup = setup.with_config(self._course.round.config)
        if tree["final"]:
            self._course.ending = self._course.ending or "rounds"
        self._enter_round(setup)
        self._stepper.restore({**tree, "weights": tree.get("round_weights", tree["weights"])})

    def complete(self, outlive_signals: bool = False) -> Report:
        """Returns the final report on the leading rank. A scheduler's job outlives signals: it
        saves and goes on, because only a job that has not ended is requeued."""
        self._outlives_signals = outlive_signals
        self._started = time.monotonic() - self._seconds
        with handling_signals(self._signals.append):
            self._save("running")
            self._observer.begin(self._course, self._directory.path, self._trainer.step)
            try:
                while self._course.ending is None:
                    self._complete_round()
            except Interrupted:
                self._save("interrupted")
                raise
            finally:
                self._observer.end()
        return self._finish() if self._ranks.leads else {}

    def _enter_round(self, setup: BaseSetup, weights: Weights | None = None) -> None:
        config, self._setup = setup.config, setup
        self._trainer = setup.trainer(self._device, self._ranks)
        self._trainer.start_at(self._course.round.first_step, weights)
        self._stepper = Stepper(
            self._trainer, self._history, config.train.recoveries, self._observer, setup.loss_unit
        )

    @property
    def _now(self) -> float:
        return time.monotonic() - self._started

    @property
    def _time_spent(self) -> float:
        """A round gets one block, however late it is."""
        present = self._course.round
        return present.time_spent(self._seconds) if self._trainer.step > present.first_step else 0.0

    @property
    def _progress(self) -> float:
        return min(1.0, max(self._trainer.progress, self._time_spent))

    def _complete_round(self) -> None:
        present = self._course.round
        if self._course.in_rounds:
            self._observer.begin_round(present)
        try:
            if not present.inherited:
                self._train()
        except Diverged as error:
            return self._give_up(error)
        self._save("running")
        if self._ranks.leads and self._course.ending is None:
            self._assess(final=True)
        self._course = self._ranks.from_leader(self._course)
        if self._course.ending is None:
            following = self._setup.with_config(self._course.round.config)
            self._enter_round(following, self._trainer.ansatz.state_dict())
            self._save("running")
        return None

    def _train(self) -> None:
        saved = time.monotonic()
        self._check()
        while self._progress < 1 and self._course.ending is None:
            loss = self._stepper.advance(self._time_spent)
            if loss is not None:
                latest = self._history.latest_check()
                self._observer.update(self._trainer.step, self._progress, loss, latest)
            clock = [self._now, self._signals[-1] if self._signals else 0]
            self._seconds, signal = self._ranks.largest(clock, self._device)
            if signal and not self._outlives_signals:
                self._stop(int(signal))
            self._check()
            if signal:
                self._signals.clear()
            if signal or time.monotonic() - saved >= self._setup.config.train.checkpoint_seconds:
                self._save("running")
                saved = time.monotonic()

    def _stop(self, signal: int) -> None:
        raise Interrupted(signal, self._directory.path, self._trainer.step)

    def _give_up(self, error: Diverged) -> None:
        """A round that diverges ends the run, which fails unless an earlier round has an answer."""
        if self._course.best is None:
            message = (
                f"{error} The last good state (step {self._trainer.step}) is saved. Try a smaller "
                "optimizer.lr or dtype=float64, and check that the data is finite everywhere."
            )
            self._save("failed", message)
            raise RunError(message) from None
        self._observer.note(f"{error} The answer of round {self._course.best} stands.")
        self._course.ending = "divergence"

    def _check(self) -> None:
        """Measures the errors when the round has come a further share of its way."""
        step, course = self._trainer.step, self._course
        if latest := self._history.latest_check():
            done = latest["progress"] if latest["step"] > course.round.first_step else 0.0
            if int(self._progress * _CHECKS) <= int(done * _CHECKS):
                return
        row = {"step": step, "progress": self._progress, "seconds": self._seconds}
        if self._ranks.leads:
            self._setup.take_weights(self._trainer.ansatz.state_dict())
            row |= self._setup.measure()
            estimate = row.get(course.measures.estimate, math.inf)
            if self._progress < 1 and course.worth_assessing(estimate, self._seconds):
                self._assess(final=False)
        self._history.add_check(row)
        if course.asked.train.tolerance is not None:
            self._course = self._ranks.from_leader(course)

    def _assess(self, final: bool) -> None:
        """Closes the round if it is at its end or meets the tolerance. On the leader only."""
        setup, course, step = self._setup, self._course, self._trainer.step
        weights, trained = self._trainer.state()["weights"], self._now
        setup.take_weights(weights)
        estimate = setup.measure().get(course.measures.estimate, math.inf)
        # This may take long, and can be done again: a lone process need not keep a signal waiting.
        patient = self._outlives_signals or self._ranks.size > 1
        if self._signals and not patient:
            self._stop(self._signals[-1])
        with contextlib.nullcontext() if patient else handling_signals(self._stop):
            report = setup.conclude(_INHERITED if course.round.inherited else _TRAINED, step)
        course.assessed(report, estimate)
        if not (final or course.meets(report)):
            return
        result = course.close_round(report, step, trained, self._now)
        if course.best == result.number:
            self._best = _Concluded(setup, weights, report)
        if course.in_rounds:
            self._seconds = self._now
            self._observer.end_round(result)

    def _finish(self) -> Report:
        assert self._best is not None
        setup, course = self._best.setup, self._course
        tolerance = course.asked.train.tolerance
        report = self._best.report | course.summary()
        report |= {
            "tolerance": tolerance,
            "tolerance_reached": None if tolerance is None else course.meets(report),
            "steps": self._trainer.step,
            "seconds": self._seconds,
            "parameters": setup.parameters,
        }
        if setup.config.evaluation.figures:
            album = Album(self._directory.figures, setup.config.evaluation.figure_format)
            try:
                setup.draw(self._history.state(), report, album)
            except OSError as error:
                self._observer.note(f"Could not write the figures: {error}. Try deepobstacle plot.")
        self._save("finished", final=report)
        return report

    def _save(self, status: str, message: str = "", final: Report | None = None) -> None:
        """`config`, `weights` and the setup's state are always those of one answer: the best
        round's, or the present weights until a round has been assessed."""
        if not self._ranks.leads:
            return
        state, best = self._stepper.state(), self._best
        if best is None:
            self._setup.take_weights(state["weights"])
        else:
            state |= {"weights": best.weights, "best": best.report}
            if self._course.in_rounds:
                state["round_weights"] = dict(self._trainer.ansatz.state_dict())
        setup = self._setup if best is None else best.setup
        common = self._history.state() | {
            "status": status,
            "message": message,
            "step": self._trainer.step,
            "seconds": self._seconds,
            "config": json.dumps(asdict(setup.config)),
            "course": self._course.state(),
            "origin": self._origin,
            "final": final or {},
            "versions": self._versions | {"python": platform.python_version()},
        }
        files = [("checkpoint", common | state | setup.state()), ("results", common)]
        # The checkpoint is first to exist and last to say "finished", so resume can mend any kill.
        for kind, tree in files[::-1] if status == "finished" else files:
            self._directory.write(kind, tree)
