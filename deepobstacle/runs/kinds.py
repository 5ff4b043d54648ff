"""The one place that chooses the kind of problem."""

import json
from collections.abc import Mapping
from typing import Any

from deepobstacle.config.checks import to_config
from deepobstacle.config.schema import Config, ProcessSettings
from deepobstacle.runs.base import BaseSetup, Functions
from deepobstacle.runs.setup import Setup
from deepobstacle.runs.stopping import StoppingSetup


def kind_of(config: Config) -> type[BaseSetup]:
    return Setup if config.process == ProcessSettings() else StoppingSetup


def stored_setup(tree: Mapping[str, Any], functions: Functions | None = None) -> BaseSetup:
    """From a whole checkpoint."""
    return kind_of(to_config(json.loads(tree["config"]))).from_checkpoint(tree, functions)
