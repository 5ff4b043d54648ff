"""The one training loop. It advances in blocks of steps, between which the host may look."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from deepobstacle.problem.streams import Stream
from deepobstacle.training.gradient import accumulate
from deepobstacle.training.optimizers import build_optimizer
from deepobstacle.training.ranks import Ranks
from deepobstacle.training.roles import Functional, Model, Rows, Source
from deepobstacle.training.settings import OptimizerSettings, TrainSettings
from deepobstacle.training.widen import widened

_BLOCK_STEPS = 32


class Trainer:
    def __init__(
        self,
        ansatz: Model,
        loss: Functional,
        sampler: Source,
        optimizer: OptimizerSettings,
        train: TrainSettings,
        seed: int,
        ranks: Ranks,
    ):
        self.ansatz, self.loss, self.sampler = ansatz, loss, sampler
        self._parameters: list[Tensor] = list(ansatz.parameters())
        self._optimizer = build_optimizer(self._parameters, optimizer)
        self._rates, self._train, self._seed, self._ranks = optimizer, train, seed, ranks
        self._points = -(-train.points // ranks.size)
        self.step = self._first = 0
        self.recoveries = 0
        # Looking costs nothing on the CPU, where a long block would only keep a signal waiting.
        self.least_block = 1 if self._parameters[0].device.type == "cpu" else _BLOCK_STEPS

    def start_at(self, step: int, weights: Mapping[str, Tensor] | None = None) -> None:
        """Has the schedule begin at this step, and from the weights of a network no wider."""
        self.step = self._first = step
        if weights is not None:
            self.ansatz.load_state_dict(widened(weights, self.ansatz.state_dict()))

    @property
    def progress(self) -> float:
        """The share of the schedule's steps that is done."""
        return (self.step - self._first) / self._train.steps

    @property
    def _steps_left(self) -> int:
        return self._first + self._train.steps - self.step

    def state(self) -> dict[str, Any]:
        """A copy of all that decides the steps to come. The random state is seed and counters."""
        state = {
            "weights": dict(self.ansatz.state_dict()),
            "optimizer": self._optimizer.state(),
            "balance": self.loss.balance,
            "sampler": self.sampler.masses,
            "random": {"seed": self._seed, "step": self.step, "recoveries": self.recoveries},
        }
        return _copy(state)

    def restore(self, state: dict[str, Any]) -> None:
        state = _copy(state)
        self.ansatz.load_state_dict(state["weights"])
        self._optimizer.restore(state["optimizer"])
        self.loss.balance = (
            state["balance"].to(self._parameters[0].device).view_as(self.loss.balance)
        )
        masses = zip(state["sampler"], self.sampler.masses, strict=True)
        self.sampler.masses = [saved.to(own).view_as(own) for saved, own in masses]
        self.step, self.recoveries = state["random"]["step"], state["random"]["recoveries"]

    def advance(self, time_spent: float = 0.0) -> tuple[Tensor, list[float]]:
        """One block, without waiting for the device. Returns each step's terms and rate.

        `time_spent` is the used share of a time budget: the schedule follows steps or time,
        whichever is further on.
        """
        end = self.step + min(self.least_block, self._steps_left)
        draws = []
        while self.step < end:
            draws.append(self._draw(time_spent))
        return torch.cat([terms for terms, _ in draws]), [r for _, rates in draws for r in rates]

    def _draw(self, time_spent: float) -> tuple[Tensor, list[float]]:
        """The steps whose points are prepared together."""
        n, device = self._points, self._parameters[0].device
        steps = min(max(1, self.sampler.at_once // n), _BLOCK_STEPS, self._steps_left)
        counters = self.step, self.recoveries, self._ranks.rank
        points = self.sampler.draw(steps, n, Stream(self._seed, "train", *counters, device=device))
        prepared = self.ansatz.batch(points) if n <= self.sampler.at_once else None
        terms, rates, parts = [], [], []
        for start in range(0, steps * n, n):
            progress = max(self.progress, min(time_spent, 1.0))
            warmup = min(1.0, (self.step - self._first + 1) / max(self._rates.warmup, 1))
            share = warmup * (1 - progress) ** self._rates.decay * 0.5**self.recoveries
            term, part = self._step(points, prepared, start, progress, share)
            terms.append(term)
            parts.append(part)
            rates.append(self._rates.lr * share)
            self.step += 1
        self.sampler.adapt(points, torch.cat(parts))
        self.sampler.masses = [self._ranks.mean(mass) for mass in self.sampler.masses]
        self.loss.adapt(torch.stack(terms))
        return torch.stack(terms), rates

    def _chunks(self, points: Rows, prepared: Rows | None, start: int) -> Iterator[Rows]:
        """A large step is prepared piece by piece, so that memory holds only its points."""
        end, size = start + self._points, self._train.chunk
        for low in range(start, end, size):
            high = min(low + size, end)
            if prepared is None:
                yield self.ansatz.batch(points.part(low, high))
            else:
                yield prepared.part(low, high)

    def _step(
        self, points: Rows, prepared: Rows | None, start: int, progress: float, share: float
    ) -> tuple[Tensor, Tensor]:
        seen: list[tuple[Tensor, Tensor]] = []
        threads = torch.get_num_threads() if self._parameters[0].device.type == "cpu" else 1
        workers = threads if self._points >= threads * self._train.chunk else 1

        def closure() -> Tensor:
            chunks = self._chunks(points, prepared, start)
            with torch.enable_grad():
                objective, terms, parts = accumulate(
                    self.ansatz, self.loss, chunks, progress, self._ranks, workers
                )
            seen.append((terms, parts))
            return objective

        self._optimizer.step(closure, share)
        if self._train.parameter_bound is not None:
            with torch.no_grad():
                norm = torch.nn.utils.get_total_norm(self._parameters)
                for parameter in self._parameters:
                    parameter.mul_((self._train.parameter_bound / norm).clamp_max(1))
        return seen[0]


def _copy(state: dict[str, Any]) -> dict[str, Any]:
    return tree_map_only(Tensor, lambda tensor: tensor.detach().clone(), state)
