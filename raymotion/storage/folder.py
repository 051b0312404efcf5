"""The folder interface, and its form on a disk."""

import errno
import shutil
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from raymotion.storage import lease
from raymotion.storage.files import atomic

_LOCK = ".lock"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_leases: dict[Path, str] = {}
"""The name of this process's lease on each folder that it holds without flock."""


class Folder(ABC):
    """A folder of whole files. A reader sees a file's old content or its new one, never a part."""

    is_remote = False

    @abstractmethod
    def __truediv__(self, name: str) -> "Folder": ...

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def read(self, name: str) -> bytes: ...

    @abstractmethod
    def write(self, name: str, content: bytes) -> None: ...

    @abstractmethod
    def remove(self, name: str) -> None: ...

    @abstractmethod
    def clear(self) -> None: ...

    @abstractmethod
    def times(self) -> dict[str, float]:
        """When each file at any depth was written, by its relative path and the storage's own clock."""

    def files(self) -> list[str]:
        return sorted(self.times())

    @abstractmethod
    def try_lock(self, seconds: float) -> AbstractContextManager[bool]:
        """Yield whether the folder could be held. It gives a live holder `seconds`; a dead one's lock lapses."""

    @abstractmethod
    def is_locked(self) -> bool:
        """Tell whether a live process holds the folder."""

    def require_lock(self) -> None:  # noqa: B027
        """Raise LeaseLostError, as a write would, if a lock around this folder has passed to another process."""


@dataclass(frozen=True)
class LocalFolder(Folder):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "LocalFolder":
        return LocalFolder(self.path / name)

    def has(self, name: str) -> bool:
        return (self.path / name).is_file()

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def write(self, name: str, content: bytes) -> None:
        self.require_lock()
        try:
            with atomic(self.path / name) as scratch:
                scratch.write_bytes(content)
        except OSError as error:
            error.filename = error.filename or str(self.path / name)
            raise

    def remove(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)

    def clear(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def times(self) -> dict[str, float]:
        found = {}
        for file in filter(Path.is_file, self.path.rglob("*")):
            with suppress(FileNotFoundError):  # A running job renames and removes files.
                found[file.relative_to(self.path).as_posix()] = file.stat().st_mtime
        return found

    @contextmanager
    def try_lock(self, seconds: float) -> Iterator[bool]:
        self.path.mkdir(parents=True, exist_ok=True)
        with self._try_flock(seconds) if has_flock(self.path) else self._try_lease(seconds) as is_held:
            yield is_held

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Wait for the folder, and hold it inside the block."""
        while True:
            with self.try_lock(seconds=60) as is_held:
                if is_held:
                    yield
                    return

    def require_lock(self) -> None:
        for locked, name in list(_leases.items()):
            if self.path.is_relative_to(locked) and (locked / lease.LEASES / f"{name}{lease.REVOKED}").exists():
                raise lease.lost(locked)

    @contextmanager
    def _try_lease(self, seconds: float) -> Iterator[bool]:
        """Lock without flock. The marker file that filelock would use can only be cleared by its own host."""
        leases = self / lease.LEASES
        name = lease.acquire(leases, seconds)
        if name is None:
            yield False
            return
        with lease.renewed(leases, name):
            _leases[self.path] = name
            try:
                yield True
            finally:
                del _leases[self.path]

    @contextmanager
    def _try_flock(self, seconds: float) -> Iterator[bool]:
        lock = FileLock(self.path / _LOCK)
        try:
            lock.acquire(timeout=seconds)
        except Timeout:
            yield False
            return
        try:
            yield True
        finally:
            lock.release()

    def is_locked(self) -> bool:
        if lease.is_held(self / lease.LEASES):
            return True
        if not self.has(_LOCK):
            return False
        try:
            if not has_flock(self.path):
                return False
            with FileLock(self.path / _LOCK, timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # It is someone else's, or on a disk that can only be read.
            return False


def has_flock(folder: Path) -> bool:
    """Tell whether the folder's file system has locks. Lustre and NFS are often mounted without."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(prefix=".", dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _NO_FLOCK:
                return False
            raise
    return True
