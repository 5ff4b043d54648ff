"""The sole right to write in a directory, which does not outlive a process that is killed."""

import contextlib
import errno
import json
import os
import socket
import sys
import tempfile
import threading
import uuid
from pathlib import Path

from filelock import FileLock, Timeout

from deepobstacle.errors import InputError, RunError

_RENEWAL_SECONDS = 5
_LEASE_SECONDS = 90  # NFS may show a file's time as it was 60 s ago
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


class Lock:
    """The system's lock. Where the file system has none, a lease: a file that names its holder,
    who keeps touching it. That needs nothing of other hosts, not even their clocks."""

    def __init__(self, directory: Path):
        self._directory, self._lease = directory, directory / ".lease"
        self._system = FileLock(directory / ".lock", timeout=0)
        self._holder: bytes | None = None  # what our lease says
        self._released = threading.Event()

    def acquire(self) -> None:
        self._end_dead_lease()  # another host may lack the locks that this one has
        try:
            if _has_locks(self._directory):
                self._system.acquire()
                return
            holder = {"host": socket.gethostname(), "pid": os.getpid(), "id": uuid.uuid4().hex}
            with self._lease.open("xb") as file:
                file.write(content := json.dumps(holder).encode())
        except (Timeout, FileExistsError):
            raise InputError(
                f"Another process is already writing the run in {self._directory}. Wait for it, "
                "or stop it."
            ) from None
        self._holder = content
        threading.Thread(target=self._renew, daemon=True).start()

    def confirm(self) -> None:
        """A process that was suspended may have lost its lease."""
        if self._holder is not None and not self._is_ours():
            raise RunError(
                f"Another process has taken over the run in {self._directory}, so this one stops."
            )

    def release(self) -> None:
        self._released.set()
        self._system.release()
        with contextlib.suppress(OSError):
            if self._holder is not None and self._is_ours():
                self._lease.unlink()

    def _is_ours(self) -> bool:
        try:
            return self._lease.read_bytes() == self._holder
        except FileNotFoundError:
            return False

    def _renew(self) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            with contextlib.suppress(OSError):
                if self._is_ours():
                    os.utime(self._lease)

    def _end_dead_lease(self) -> None:
        try:
            content, renewed = self._lease.read_bytes(), self._lease.stat().st_mtime
        except FileNotFoundError:
            return
        with tempfile.TemporaryFile(dir=self._directory) as clock:  # the file server's time
            age = os.fstat(clock.fileno()).st_mtime - renewed
        try:
            host, pid = str((holder := json.loads(content))["host"]), int(holder["pid"])
        except (ValueError, KeyError, TypeError):
            host, pid = "an unknown host", 0
        if age < _LEASE_SECONDS and not (host == socket.gethostname() and _has_ended(pid)):
            raise InputError(
                f"Another process is already writing the run in {self._directory}, or was "
                f"{max(age, 0):.0f} s ago: process {pid} on {host}. This file system has no locks. "
                f"If that process has ended, try again in {_LEASE_SECONDS - age:.0f} s, or delete "
                f"{self._lease}."
            )
        self._lease.unlink(missing_ok=True)


def _has_locks(directory: Path) -> bool:
    """Asked here, since filelock's own answer to a lack of them changes with its version."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=directory) as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_LOCKS
    return True


def _has_ended(pid: int) -> bool:
    if sys.platform == "win32":  # where any signal would end it
        return False
    try:
        os.kill(pid, 0)
    except (OSError, OverflowError) as error:
        return isinstance(error, ProcessLookupError)
    return False
