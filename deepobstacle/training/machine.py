"""The device, the threads and the signals of the process that trains."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import torch

from deepobstacle.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def choose_device(name: str) -> torch.device:
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    index = int(name.partition(":")[2] or os.environ.get("LOCAL_RANK", "0"))
    if index >= torch.cuda.device_count():
        found = torch.cuda.device_count() or "no"
        raise InputError(f"device={name}: torch finds {found} CUDA GPU here. Choose cpu instead.")
    torch.cuda.set_device(index)
    return torch.device("cuda", index)


@contextlib.contextmanager
def arithmetic(threads: int, tf32: bool) -> Iterator[None]:
    """Torch's global settings for a run, put back afterwards."""
    _keep_freed_memory()
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # points of negligible weight would otherwise be the slowest
    try:
        with _precision(tf32):
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(before)


@contextlib.contextmanager
def _precision(tf32: bool) -> Iterator[None]:
    """Full float32 products, or TF32 on a GPU. Torch has one old setting for this and, since 2.9,
    a new one for each back end. It refuses to read the old one while they disagree."""
    backends: list[Any] = [
        torch.backends.cuda.matmul,
        getattr(torch.backends.mkldnn, "matmul", None),
    ]
    new = [(each, each.fp32_precision) for each in backends if hasattr(each, "fp32_precision")]
    for backend, _ in new:
        backend.fp32_precision = "ieee"
    old = torch.get_float32_matmul_precision()
    torch.backends.cuda.matmul.allow_tf32 = tf32  # sets both the old one and CUDA's new one
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(old)
        for backend, value in new:
            backend.fp32_precision = "none"  # what was inherited is to be inherited again
            if backend.fp32_precision != value:
                backend.fp32_precision = value


def _keep_freed_memory() -> None:
    """Stops glibc from handing a step's tensors back to the system, only to fault them in again."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(-1, 256 << 20)  # M_TRIM_THRESHOLD
            mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD
            mallopt(-8, 1)  # M_ARENA_MAX: the arenas of other threads are trimmed regardless


def map_on_threads(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> Iterator[Result]:
    """In order, with few items in memory. Each worker computes on one of torch's threads: whole
    chunks side by side scale far better than torch's splitting of each small operation."""
    if workers == 1:
        yield from map(function, items)
        return

    def settle() -> None:
        torch.get_num_threads()  # makes torch set the thread up now, and not after the next line
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)

    threads = torch.get_num_threads()
    pending: deque[Future[Result]] = deque()
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(workers, initializer=settle) as pool:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
    finally:
        torch.set_num_threads(threads)


@contextlib.contextmanager
def handling_signals(react: Callable[[int], None]) -> Iterator[None]:
    """Hands over SIGINT and SIGTERM, so that a run can stop at a state that it can save."""
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = [signal.signal(number, lambda got, _: react(got)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
