"""A folder on any file system that pyarrow opens, such as S3."""

import logging
import re
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TypeVar
from urllib.parse import urlsplit

import tenacity
from pyarrow import fs

from raymotion.errors import InputError, StorageError, summary
from raymotion.limits import scaled
from raymotion.storage import lease
from raymotion.storage.folder import Folder

T = TypeVar("T")
logger = logging.getLogger(__name__)

PATIENCE_SECONDS = 300.0
LONGEST_PAUSE_SECONDS = 8.0
_OUTAGE = re.compile(
    r"HTTP status (5\d\d|429)|SLOW_DOWN|THROTTLING|INTERNAL_FAILURE|NETWORK_CONNECTION|curlCode"
    r"|UNAVAILABLE|InternalError|ServerBusy|REQUEST_TIMEOUT|timed out"
)

_OBJECT_STORES = ("s3", "gcs", "abfs")
"""These have no real folders, and show an object only once it is whole."""


@cache
def _connect(uri: str) -> tuple[fs.FileSystem, str]:
    """Each process connects for itself, with its own node's credentials."""
    return fs.FileSystem.from_uri(uri)


_outages: dict[str, float] = {}
"""Since when each storage has not answered this process."""


@dataclass(frozen=True)
class RemoteFolder(Folder):
    uri: str
    below: str = ""
    retries: bool = field(default=True, compare=False)
    held: dict[str, str] = field(default_factory=dict, compare=False)
    """The name of the lease on each locked folder. Folders made from this one share it, and carry it to workers."""

    is_remote = True

    @classmethod
    def open(cls, uri: str) -> "RemoteFolder":
        try:
            if urlsplit(uri).password:
                raise InputError("--storage holds a password, which would be logged. Give it in the environment.")
            system, root = _connect(uri)
            if system.type_name in _OBJECT_STORES:
                bucket = root.partition("/")[0]
                if not bucket or system.get_file_info(bucket).type == fs.FileType.NotFound:
                    raise FileNotFoundError(f"there is no bucket '{bucket}'")
        except InputError:
            raise
        except (OSError, ValueError, NotImplementedError, ImportError) as error:
            raise InputError(
                f"--storage {uri} cannot be opened ({summary(error)}). Give s3://BUCKET/FOLDER for a bucket that "
                "exists and that your credentials reach, or a folder that every node mounts."
            ) from None
        return cls(uri)

    def __str__(self) -> str:
        return self.uri.partition("?")[0].rstrip("/") + self.below

    def __truediv__(self, name: str) -> "RemoteFolder":
        return replace(self, below=f"{self.below}/{name}")

    def has(self, name: str) -> bool:
        return self._call(name, _is_file)

    def read(self, name: str) -> bytes:
        def read(system: fs.FileSystem, path: str) -> bytes:
            with system.open_input_stream(path, compression=None) as file:
                return bytes(file.read())

        return self._call(name, read)

    def write(self, name: str, content: bytes) -> None:
        def write(system: fs.FileSystem, path: str) -> None:
            parent = path.rpartition("/")[0]
            scratch = path
            if system.type_name not in _OBJECT_STORES:
                system.create_dir(parent)
                scratch = f"{parent}/.{uuid.uuid4().hex}"
            with system.open_output_stream(scratch, compression=None) as file:
                file.write(content)
            if scratch != path:
                system.move(scratch, path)

        self._call(name, write, changes=True)

    def remove(self, name: str) -> None:
        def remove(system: fs.FileSystem, path: str) -> None:
            with suppress(FileNotFoundError):
                system.delete_file(path)

        self._call(name, remove, changes=True)

    def clear(self) -> None:
        self._call("", lambda system, path: system.delete_dir_contents(path, missing_dir_ok=True), changes=True)

    def times(self) -> dict[str, float]:
        def times(system: fs.FileSystem, path: str) -> dict[str, float]:
            found = system.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=True))
            return {info.path[len(path) + 1 :]: info.mtime.timestamp() for info in found if info.is_file}

        return self._call("", times)

    @contextmanager
    def try_lock(self, seconds: float) -> Iterator[bool]:
        leases = replace(self / lease.LEASES, held={})
        name = lease.acquire(leases, seconds)
        if name is None:
            yield False
            return
        with lease.renewed(replace(leases, retries=False), name):
            self.held[self.below] = name
            try:
                yield True
            finally:
                del self.held[self.below]

    def is_locked(self) -> bool:
        return lease.is_held(self / lease.LEASES)

    def require_lock(self) -> None:
        self._call("", lambda *_: None, changes=True)

    def _call(self, name: str, operation: Callable[[fs.FileSystem, str], T], changes: bool = False) -> T:
        """Retry through an outage, with exponential backoff. The lease may be lost during one, so each try checks."""

        def attempt() -> T:
            system, root = _connect(self.uri)
            if changes:
                self._check_leases(system, root.rstrip("/"))
            return operation(system, f"{root.rstrip('/')}{self.below}/{name}".rstrip("/"))

        def should_retry(error: BaseException) -> bool:
            return (
                self.retries and isinstance(error, OSError) and bool(_OUTAGE.search(str(error))) and self._is_patient()
            )

        backoff = tenacity.wait_random_exponential(scaled(0.5), scaled(LONGEST_PAUSE_SECONDS), min=scaled(0.25))
        try:
            result = tenacity.Retrying(retry=tenacity.retry_if_exception(should_retry), wait=backoff)(attempt)
        except OSError as error:
            raise StorageError(f"{self}/{name} cannot be reached ({summary(error)}).") from None
        _outages.pop(self.uri, None)
        return result

    def _is_patient(self) -> bool:
        if self.uri not in _outages:
            logger.warning(f"{replace(self, below='')} does not answer. Retrying for {PATIENCE_SECONDS:g} seconds.")
        return time.monotonic() - _outages.setdefault(self.uri, time.monotonic()) < scaled(PATIENCE_SECONDS)

    def _check_leases(self, system: fs.FileSystem, root: str) -> None:
        for locked, name in list(self.held.items()):
            mark = f"{root}{locked}/{lease.LEASES}/{name}{lease.REVOKED}"
            if f"{self.below}/".startswith(f"{locked}/") and _is_file(system, mark):
                raise lease.lost(replace(self, below=locked))


def _is_file(system: fs.FileSystem, path: str) -> bool:
    return bool(system.get_file_info(path).type == fs.FileType.File)
