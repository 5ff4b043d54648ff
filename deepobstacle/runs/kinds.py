"""The one place that chooses the kind of problem."""

import json
from collections.abc import Mapping
from typing import Any

from deepobstacle import startup
from deepobstacle.config.checks import to_config
from deepobstacle.config.schema import Config, ProcessSettings
from deepobstacle.runs.base import BaseSetup, Functions


def kind_of(config: Config) -> type[BaseSetup]:
    """Each is imported only when it is needed."""
    with startup.loading():
        if config.process == ProcessSettings():
            from deepobstacle.runs.setup import Setup

            return Setup
        from deepobstacle.runs.stopping import StoppingSetup

        return StoppingSetup


def stored_setup(tree: Mapping[str, Any], functions: Functions | None = None) -> BaseSetup:
    """From a whole checkpoint."""
    return kind_of(to_config(json.loads(tree["config"]))).from_checkpoint(tree, functions)
