"""A run's curves, in bounded memory."""

import math
from collections.abc import Mapping
from typing import Any

import torch

_MOST_ROWS = 16384


class History:
    """`steps` has a row for every `stride`-th step; `checks` one for each measurement of errors."""

    def __init__(self, terms: tuple[str, ...]):
        self._terms = terms
        self.steps: dict[str, list[float]] = {
            n: [] for n in ("step", "loss", "learning_rate", *terms)
        }
        self.checks: dict[str, list[float]] = {}
        self._stride = 1

    def add_step(self, step: int, terms: list[float], rate: float) -> None:
        if (step - 1) % self._stride:
            return
        for column, value in zip(
            self.steps.values(), [step, sum(terms), rate, *terms], strict=True
        ):
            column.append(value)
        if len(self.steps["step"]) > _MOST_ROWS:
            self._stride *= 2
            self.steps = {name: column[::2] for name, column in self.steps.items()}

    def add_check(self, row: dict[str, float]) -> None:
        """A curve that only a part of the run measures is NaN elsewhere."""
        rows = len(self.checks.get("step", []))
        for name in self.checks | row:
            self.checks.setdefault(name, [math.nan] * rows).append(row.get(name, math.nan))

    def latest_check(self) -> dict[str, float]:
        return {name: column[-1] for name, column in self.checks.items() if column}

    def forget_after(self, step: int) -> None:
        for table in (self.steps, self.checks):
            keep = sum(at <= step for at in table.get("step", []))
            for column in table.values():
                del column[keep:]

    def state(self) -> dict[str, Any]:
        def arrays(table: dict[str, list[float]]) -> dict[str, torch.Tensor]:
            return {
                name: torch.tensor(column, dtype=torch.int64 if name == "step" else torch.float64)
                for name, column in table.items()
            }

        return {
            "training": arrays(self.steps) | {"stride": self._stride},
            "errors": arrays(self.checks),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._stride = int(state["training"]["stride"])
        self.steps = {name: state["training"][name].tolist() for name in self.steps}
        self.checks = {name: column.tolist() for name, column in state["errors"].items()}
