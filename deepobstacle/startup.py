"""Keeps the garbage collector from walking through the libraries' objects, which never die.

It would do so many times while they load, and again when the process ends: a second in all.
"""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_owned = False


def own_process() -> None:
    """A program that calls `main` with its own arguments keeps its collector as it is."""
    global _owned
    _owned = True
    atexit.register(gc.freeze)


@contextmanager
def loading() -> Iterator[None]:
    """Around imports alone: what exists at its end is never collected."""
    if not (_owned and gc.isenabled()):
        yield
        return
    before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > before:
            gc.freeze()
        gc.enable()
