"""A run directory: who may write it, and its two files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from deepobstacle.errors import InputError, RunError
from deepobstacle.store.hdf import read_tree, write_tree


class RunDirectory:
    def __init__(self, path: str | os.PathLike[str]):
        self.path = Path(path)
        self.checkpoint = self.path / "checkpoint.h5"
        self.results = self.path / "results.h5"
        self.figures = self.path / "figures"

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
        """The sole right to write. The system takes it back from a process that dies."""
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another process is already writing the run in {self.path}."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write in {self.path}: {error.strerror}.") from None
        try:
            for leftover in self.path.glob(".*.h5.*.tmp"):
                leftover.unlink()
            yield
        finally:
            lock.release()

    def write(self, kind: str, tree: Mapping[str, Any]) -> None:
        path = self.path / f"{kind}.h5"
        try:
            write_tree(path, kind, tree)
        except OSError as error:
            raise RunError(
                f"Cannot write {path}: {error.strerror}. The files written before are intact; once "
                f"there is room, continue with: deepobstacle resume {self.path}"
            ) from None

    @contextmanager
    def reading(self, kind: str) -> Iterator[dict[str, Any]]:
        """A file's tree. Whatever turns out to be missing from it is reported as damage."""
        path = self.path / f"{kind}.h5"
        if not os.path.exists(path):
            raise InputError(f"{self.path} is not a run directory: it has no {path.name}.")
        tree = read_tree(path, kind)
        try:
            yield tree
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            reason = f"{type(error).__name__}: {str(error).splitlines()[0]}"
            raise InputError(
                f"{path} is damaged ({reason}). Copy it again from its source."
            ) from None
