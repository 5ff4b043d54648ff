"""Files that a command is asked to write."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from deepobstacle.errors import InputError
from deepobstacle.store.atomic import write_atomically


def check_suffix(path: Path, suffixes: Sequence[str]) -> None:
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")


def check_output(path: Path, *inputs: Path, suffixes: Sequence[str] = ()) -> None:
    """Refuses, before any work, a place that cannot or must not be written."""
    check_suffix(path, suffixes)
    is_input = os.path.exists(path) and any(os.path.exists(p) and path.samefile(p) for p in inputs)
    if is_input or path.suffix in (".h5", ".yaml"):
        raise InputError(f"Writing {path} could destroy an input or a run. Choose another name.")
    if os.path.isdir(path):
        raise InputError(f"{path} is a directory. Give the name of a file.")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_output(path: Path, data: bytes) -> None:
    with writing(path):
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
        else:
            write_atomically(path.resolve(), data)
