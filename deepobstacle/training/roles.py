"""What the loop asks of the objects that it trains with, whatever the kind of problem."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol, Self

import torch
from torch import Tensor, nn

from deepobstacle.method.settings import LossSettings
from deepobstacle.problem.streams import Stream


class Rows(Protocol):
    """Points or paths, as drawn or as prepared."""

    def part(self, start: int, stop: int) -> Self: ...


class Source(Protocol):
    masses: list[Tensor]  # all its state

    @property
    def at_once(self) -> int:
        """How many rows to draw and prepare together, unless one step has more."""

    def draw(self, sets: int, n: int, stream: Stream) -> Rows: ...

    def adapt(self, points: Any, residual: Tensor, /) -> None: ...


class Model(Protocol):
    @property
    def dtype(self) -> torch.dtype: ...

    @property
    def typical_energy(self) -> float:
        """The rough size of the loss."""

    def batch(self, points: Any, /) -> Rows:
        """The rows with all that does not depend on the weights, and a `weight` for each."""

    def parameters(self) -> Iterator[nn.Parameter]: ...

    def state_dict(self) -> dict[str, Any]: ...

    def load_state_dict(self, weights: Mapping[str, Any], /) -> Any: ...


class Functional(Protocol):
    settings: LossSettings
    balance: Tensor  # all its state

    @property
    def names(self) -> tuple[str, ...]: ...

    def integrands(self, ansatz: Any, batch: Any, progress: float, /) -> Tensor:
        """[terms, rows]."""

    def adapt(self, terms: Tensor, /) -> None: ...
