"""A round's blocks of steps, their curves, and the way back from a non-finite loss."""

import math
from collections.abc import Mapping
from typing import Any

import torch

from deepobstacle.errors import RunError
from deepobstacle.runs.observer import Observer
from deepobstacle.training.history import History
from deepobstacle.training.loop import Trainer

_STATE = ("weights", "optimizer", "balance", "sampler", "random")


class Diverged(RunError):
    """The loss stays non-finite. The trainer is back at its last good state."""


class Stepper:
    def __init__(
        self, trainer: Trainer, history: History, recoveries: int, observer: Observer, unit: float
    ):
        """`unit` brings the loss to the user's units."""
        self.trainer, self._history, self._unit = trainer, history, unit
        self._recoveries, self._observer = recoveries, observer
        # The state before the last finite block. Its own loss is known to be finite; that of the
        # weights which the block left behind is not.
        self._fallback = trainer.state()

    def state(self) -> dict[str, Any]:
        return self.trainer.state() | {"fallback": self._fallback}

    def restore(self, tree: Mapping[str, Any]) -> None:
        self.trainer.restore({name: tree[name] for name in _STATE})
        self._fallback = tree["fallback"]

    def advance(self, time_spent: float) -> float | None:
        """One block. Returns its last loss in the user's units, or None if it had to go back."""
        trainer = self.trainer
        before, first = trainer.state(), trainer.step + 1
        try:
            terms, rates = trainer.advance(time_spent)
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
        for step, (row, rate) in enumerate(zip(rows, rates, strict=True), first):
            self._history.add_step(step, [self._unit * value for value in row], rate)
        return float(self._unit * sum(rows[-1]))

    def _recover(self, what: str, step: int) -> float | None:
        trainer, tries = self.trainer, self.trainer.recoveries
        exhausted = tries >= self._recoveries
        self._fallback["random"]["recoveries"] = tries + (not exhausted)
        trainer.restore(self._fallback)
        self._history.forget_after(trainer.step)
        message = f"At step {step}, {what} became non-finite"
        if exhausted:
            raise Diverged(f"{message}, and halving the rate {tries} times did not help.")
        self._observer.note(f"{message}. Going back to step {trainer.step} with half the rate.")
        return None
