"""A run directory: who may write it, and its two files."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from deepobstacle.errors import InputError, RunError
from deepobstacle.store.atomic import replace_patiently
from deepobstacle.store.hdf import read_tree, write_tree
from deepobstacle.store.lock import Lock


class RunDirectory:
    def __init__(self, path: str | os.PathLike[str]):
        self.path = Path(path)
        self.checkpoint = self.path / "checkpoint.h5"
        self.results = self.path / "results.h5"
        self.figures = self.path / "figures"
        self._lock: Lock | None = None

    def holds_run(self) -> bool:
        return os.path.exists(self.checkpoint) or os.path.exists(self.results)

    def require_unused(self) -> None:
        if self.holds_run():
            raise InputError(
                f"{self.path} already holds a run. Choose another directory, or continue that run "
                f"with: deepobstacle resume {self.path}"
            )

    @contextmanager
    def writing(self) -> Iterator[None]:
        """The sole right to write."""
        lock = Lock(self.path)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except OSError as error:
            raise InputError(f"Cannot write in {self.path}: {error.strerror}.") from None
        self._lock = lock
        try:
            for leftover in self.path.glob(".*.h5.*.tmp"):
                leftover.unlink()
            yield
        finally:
            self._lock = None
            lock.release()

    def write(self, kind: str, tree: Mapping[str, Any]) -> None:
        path = self.path / f"{kind}.h5"
        spare, goes_on = _spare(path), tree.get("status") == "running"
        try:
            if self._lock is not None:
                self._lock.confirm()
            write_tree(path, kind, tree, spare)
        except OSError as error:
            if isinstance(error, PermissionError) and goes_on and spare.exists():
                return  # readers hold both files; the next checkpoint will try again
            remedy = "that is mended" if isinstance(error, PermissionError) else "there is room"
            raise RunError(
                f"Cannot write {path}: {error.strerror}. The files written before are intact; once "
                f"{remedy}, continue with: deepobstacle resume {self.path}"
            ) from None
        if not goes_on and spare.exists():
            try:
                replace_patiently(spare, path)
            except OSError:
                logging.getLogger(__name__).warning(
                    f"Another program has {path} open, so its last state is in {spare.name}. All "
                    "commands read that one."
                )

    @contextmanager
    def reading(self, kind: str) -> Iterator[dict[str, Any]]:
        """A file's tree. Whatever turns out to be missing from it is reported as damage."""
        path = self.path / f"{kind}.h5"
        if not os.path.exists(path):
            raise InputError(f"{self.path} is not a run directory: it has no {path.name}.")
        tree = _newest(path, kind)
        try:
            yield tree
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            reason = f"{type(error).__name__}: {str(error).splitlines()[0]}"
            raise InputError(
                f"{path} is damaged ({reason}). Copy it again from its source."
            ) from None


def _spare(path: Path) -> Path:
    return path.with_suffix(".new.h5")


def _newest(path: Path, kind: str) -> dict[str, Any]:
    try:
        return read_tree(_spare(path), kind)
    except InputError:
        if os.path.exists(_spare(path)):
            raise
    return read_tree(path, kind)
