"""Writing a file in one piece."""

import contextlib
import os
import time
from pathlib import Path

# Windows does not replace a file while a reader has it open. Most readers are gone in a moment.
_PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5, 1.0)


def write_atomically(path: Path, data: bytes, spare: Path | None = None) -> None:
    """Whatever happens, the path holds its old content or its new.

    If it cannot be replaced, the new content goes to `spare`. A spare that exists is always the
    newer of the two.
    """
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if spare is not None and spare.exists():
            replace_patiently(temporary, spare)
            with contextlib.suppress(PermissionError):
                os.replace(spare, path)
            return
        try:
            replace_patiently(temporary, path)
        except PermissionError:
            if spare is None:
                raise
            replace_patiently(temporary, spare)
    finally:
        temporary.unlink(missing_ok=True)


def replace_patiently(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    return os.replace(source, target)
