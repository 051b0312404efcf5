"""The folder interface, and its form on a disk."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from raymotion.files import atomic
from raymotion.storage import lease

_LOCK = ".lock"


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
            with FileLock(self.path / _LOCK, timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # It is someone else's, or on a disk that can only be read.
            return False
