"""Writing a file in one piece."""

import os
from pathlib import Path


def write_atomically(path: Path, data: bytes) -> None:
    """Whatever happens, the path holds its old content or its new."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
