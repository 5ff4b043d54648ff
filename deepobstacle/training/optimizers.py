"""Optimizers behind one interface: a step at a given share of the rate, and a plain state."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from deepobstacle.training.settings import OptimizerSettings

Closure = Callable[[], Tensor]
"""Sets the gradients and returns the objective."""


class Optimizer:
    def __init__(self, parameters: list[Tensor], settings: OptimizerSettings, inner: Any):
        self._parameters, self._settings, self._inner = parameters, settings, inner

    def step(self, closure: Closure, share: float) -> None:
        closure()
        if self._settings.clip is not None:
            torch.nn.utils.clip_grad_norm_(self._parameters, self._settings.clip)
        self._inner.param_groups[0]["lr"] = self._settings.lr * share
        self._inner.step()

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


class Soap(Optimizer):
    def step(self, closure: Closure, share: float) -> None:
        super().step(closure, share)
        # QR returns its bases by columns and a checkpoint by rows, and products round by layout.
        for state in self._inner.state.values():
            state["Q"] = [
                basis if isinstance(basis, list) else basis.contiguous() for basis in state["Q"]
            ]


class StochasticLBFGS(Optimizer):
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
    betas = (settings.betas[0], settings.betas[1])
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

        every = settings.precondition_every
        soap = SOAP(parameters, settings.lr, betas, weight_decay=0.0, precondition_frequency=every)
        return Soap(parameters, settings, soap)
    fused = parameters[0].device.type != "meta"
    return Optimizer(
        parameters, settings, torch.optim.Adam(parameters, settings.lr, betas, fused=fused)
    )
