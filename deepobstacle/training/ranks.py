"""The processes that train one run together: one, unless torchrun started several."""

import atexit
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from deepobstacle.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Ranks:
    rank: int = 0
    size: int = 1

    @staticmethod
    def join(device: torch.device) -> "Ranks":
        if int(os.environ.get("WORLD_SIZE", "1")) == 1:
            return Ranks()
        if not dist.is_initialized():
            dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
            atexit.register(dist.destroy_process_group)
        return Ranks(dist.get_rank(), dist.get_world_size())

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def mean(self, tensor: Tensor) -> Tensor:
        if self.size == 1:
            return tensor
        tensor = tensor / self.size
        dist.all_reduce(tensor)
        return tensor

    def largest(self, values: list[float], device: torch.device) -> list[float]:
        if self.size == 1:
            return values
        tensor = torch.tensor(values, dtype=torch.float64, device=device)
        dist.all_reduce(tensor, dist.ReduceOp.MAX)
        return tensor.tolist()

    def wait(self) -> None:
        if self.size > 1:
            dist.barrier()

    def on_leader(self, action: Callable[[], object]) -> None:
        """Waits for all, and has the leader act. If it meets bad input, every rank raises."""
        self.wait()
        message = None
        if self.leads:
            try:
                action()
            except InputError as error:
                message = str(error)
        if (message := self.from_leader(message)) is not None:
            raise InputError(message)

    def from_leader(self, value: T) -> T:
        if self.size == 1:
            return value
        box = [value]
        dist.broadcast_object_list(box)
        return box[0]
