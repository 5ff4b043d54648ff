"""The settings of each round, from those of the round before."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from deepobstacle.config import rules
from deepobstacle.config.checks import to_config
from deepobstacle.config.schema import Config
from deepobstacle.training.settings import OptimizerSettings

_WIDER = 1.5
_SOAP_COST = 1.25  # of a step, against Adam's


def longer(before: Config) -> Config:
    """Twice the steps and grid nodes, with the optimizer of `experiment=accurate`.

    The peak rate stays: a lower one only did worse after a warm start.
    """
    optimizer = before.optimizer
    if optimizer.name == "lbfgs":  # its rate means something else
        optimizer = OptimizerSettings()
    if optimizer.name != "soap":
        # SOAP's first steps know no curvature yet, so they need the warm-up.
        warmup = max(optimizer.warmup, OptimizerSettings.warmup)
        optimizer = replace(
            optimizer, name="soap", betas=[0.95, 0.99], precondition_every=5, warmup=warmup
        )
    nodes = before.architecture.grid_nodes
    return replace(
        with_steps(before, 2 * before.train.steps),
        optimizer=replace(optimizer, decay=2.0),
        architecture=replace(
            before.architecture, grid_nodes=nodes and min(2 * nodes, rules.MOST_NODES)
        ),
    )


def larger(config: Config, number: int) -> Config:
    """From the third round on, a wider network and twice the points take turns."""
    if number < 3:
        return config
    if number % 2:
        width = min(math.ceil(_WIDER * config.architecture.width), rules.MOST_WIDTH)
        return replace(config, architecture=replace(config.architecture, width=width))
    points = min(2 * config.train.points, rules.MOST_POINTS)
    return replace(config, train=replace(config.train, points=points))


def with_steps(config: Config, steps: int) -> Config:
    return replace(config, train=replace(config.train, steps=min(steps, rules.MOST_STEPS)))


def with_keys(config: Config, keys: Mapping[str, Any]) -> Config:
    """Sets dotted keys, and checks them."""
    data = asdict(config)
    for key, value in keys.items():
        group, _, name = key.rpartition(".")
        (data[group] if group else data)[name] = value
    return to_config(data)


def step_cost(config: Config, before: Config) -> float:
    """Roughly, the time of a step against one of the round before. Much of it is overhead, so it
    grows more slowly than the arithmetic."""
    points = config.train.points / before.train.points
    width = config.architecture.width / before.architecture.width
    return points**0.75 * width * (_SOAP_COST if before.optimizer.name == "adam" else 1.0)
