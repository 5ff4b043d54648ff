"""Optimizers behind one interface: a step at a given share of the rate, and a plain state."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, cast

import torch
from torch import Tensor
from torch.optim.adam import adam

from deepobstacle.training.settings import OptimizerSettings

Closure = Callable[[], Tensor]
"""Sets the gradients and returns the objective."""


class Optimizer(ABC):
    def __init__(self, parameters: list[Tensor], settings: OptimizerSettings):
        self._parameters, self._settings = parameters, settings

    @abstractmethod
    def step(self, closure: Closure, share: float) -> None: ...

    @abstractmethod
    def state(self) -> dict[str, Any]: ...

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None: ...

    def _set_gradients(self, closure: Closure) -> None:
        closure()
        if self._settings.clip is not None:
            torch.nn.utils.clip_grad_norm_(self._parameters, self._settings.clip)


class Adam(Optimizer):
    """Torch's fused function. Its class would first import the compiler, which takes seconds."""

    def __init__(self, parameters: list[Tensor], settings: OptimizerSettings):
        super().__init__(parameters, settings)
        self._moments = {
            "step": [p.new_zeros((), dtype=torch.float32) for p in parameters],
            "exp_avg": [torch.zeros_like(p) for p in parameters],
            "exp_avg_sq": [torch.zeros_like(p) for p in parameters],
        }

    def step(self, closure: Closure, share: float) -> None:
        self._set_gradients(closure)
        with torch.no_grad():
            adam(
                self._parameters,
                [cast(Tensor, parameter.grad) for parameter in self._parameters],
                self._moments["exp_avg"],
                self._moments["exp_avg_sq"],
                [],
                self._moments["step"],
                fused=True,
                amsgrad=False,
                beta1=self._settings.betas[0],
                beta2=self._settings.betas[1],
                lr=self._settings.lr * share,
                weight_decay=0.0,
                eps=1e-8,
                maximize=False,
            )

    def state(self) -> dict[str, Any]:
        entries = {
            str(index): {name: column[index] for name, column in self._moments.items()}
            for index in range(len(self._parameters))
        }
        return {"parameters": entries, "step": None}

    def restore(self, state: dict[str, Any]) -> None:
        for name, column in self._moments.items():
            for index, own in enumerate(column):
                saved = state["parameters"].get(str(index))  # none before the first step
                own.zero_() if saved is None else own.copy_(saved[name].view_as(own))


class Wrapped(Optimizer):
    """Around a torch.optim.Optimizer."""

    def __init__(self, parameters: list[Tensor], settings: OptimizerSettings, inner: Any):
        super().__init__(parameters, settings)
        self._inner = inner

    def state(self) -> dict[str, Any]:
        saved = self._inner.state_dict()
        return {
            "parameters": {str(index): entry for index, entry in saved["state"].items()},
            "step": saved["param_groups"][0].get("step"),
        }

    def restore(self, state: dict[str, Any]) -> None:
        # The groups stay this process's own: they say how to compute on its device.
        groups = self._inner.state_dict()["param_groups"]
        groups[0].pop("step", None)
        if state["step"] is not None:
            groups[0]["step"] = state["step"]
        entries = {int(index): entry for index, entry in state["parameters"].items()}
        self._inner.load_state_dict({"state": entries, "param_groups": groups})


class Soap(Wrapped):
    def step(self, closure: Closure, share: float) -> None:
        self._set_gradients(closure)
        self._inner.param_groups[0]["lr"] = self._settings.lr * share
        self._inner.step()
        # QR returns its bases by columns and a checkpoint by rows, and products round by layout.
        for state in self._inner.state.values():
            state["Q"] = [
                basis if isinstance(basis, list) else basis.contiguous() for basis in state["Q"]
            ]


class StochasticLBFGS(Wrapped):
    """A few iterations with a line search on each step's points; the rate damps the result."""

    def step(self, closure: Closure, share: float) -> None:
        before = [parameter.detach().clone() for parameter in self._parameters]
        # The curvature history stays, but no pair in it may span two sets of points.
        direction = self._inner.state[self._parameters[0]].get("d")
        if direction is not None:
            direction.zero_()
        self._inner.step(closure)
        with torch.no_grad():
            for parameter, old in zip(self._parameters, before, strict=True):
                parameter.lerp_(old, 1 - self._settings.lr * share)


def build_optimizer(parameters: list[Tensor], settings: OptimizerSettings) -> Optimizer:
    if settings.name == "lbfgs":
        lbfgs = torch.optim.LBFGS(
            parameters,
            max_iter=settings.iterations,
            max_eval=3 * settings.iterations,
            history_size=30,
            line_search_fn="strong_wolfe",
        )
        return StochasticLBFGS(parameters, settings, lbfgs)
    if settings.name == "soap":
        from pytorch_optimizer import SOAP  # a second to import

        betas, every = (settings.betas[0], settings.betas[1]), settings.precondition_every
        soap = SOAP(parameters, settings.lr, betas, weight_decay=0.0, precondition_frequency=every)
        return Soap(parameters, settings, soap)
    return Adam(parameters, settings)
