"""Keeps our use of Hydra out of the global state of an application that calls us."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from omegaconf.basecontainer import BaseContainer

from deepobstacle.resources import CONF


@contextmanager
def own_hydra() -> Iterator[None]:
    """Inside, the version base, the job's name and the running Hydra start afresh, and whatever is
    stored or registered is forgotten afterwards."""
    Plugins.instance()  # plugins store their configs only once, when they are first imported
    store = ConfigStore.instance()
    instances, configs, resolvers = Singleton._instances, store.repo, BaseContainer._resolvers
    shared = (Plugins, ConfigStore, SourcesRegistry)
    Singleton._instances = {kind: one for kind, one in instances.items() if kind in shared}
    store.repo, BaseContainer._resolvers = _copy(configs, CONF), dict(resolvers)
    try:
        yield
    finally:
        Singleton._instances, store.repo, BaseContainer._resolvers = instances, configs, resolvers


def _copy(group: dict[str, Any], ours: Path) -> dict[str, Any]:
    """Without namesakes of our files, such as `config`: Hydra would take them for their schemas."""
    return {
        name: _copy(item, ours / name) if isinstance(item, dict) else item
        for name, item in group.items()
        if not (ours / name).is_file()
    }
