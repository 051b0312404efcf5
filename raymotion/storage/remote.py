"""A folder on any file system that pyarrow opens, such as S3."""

import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from urllib.parse import urlsplit

from pyarrow import fs

from raymotion.errors import InputError, StorageError, summary
from raymotion.storage.folder import Folder
from raymotion.storage.lease import leased

_OBJECT_STORES = ("s3", "gcs", "abfs")
"""These have no real folders, and show an object only once it is whole."""


@cache
def _connect(uri: str) -> tuple[fs.FileSystem, str]:
    """Each process connects for itself, with its own node's credentials."""
    return fs.FileSystem.from_uri(uri)


@dataclass(frozen=True)
class RemoteFolder(Folder):
    uri: str
    below: str = ""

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
        with self._at(name) as (system, path):
            return bool(system.get_file_info(path).type == fs.FileType.File)

    def read(self, name: str) -> bytes:
        with self._at(name) as (system, path), system.open_input_stream(path, compression=None) as file:
            return bytes(file.read())

    def write(self, name: str, content: bytes) -> None:
        with self._at(name) as (system, path):
            parent, scratch = path.rpartition("/")[0], path
            if system.type_name not in _OBJECT_STORES:
                system.create_dir(parent)
                scratch = f"{parent}/.{uuid.uuid4().hex}"
            with system.open_output_stream(scratch, compression=None) as file:
                file.write(content)
            if scratch != path:
                system.move(scratch, path)

    def remove(self, name: str) -> None:
        with self._at(name) as (system, path), suppress(FileNotFoundError):
            system.delete_file(path)

    def clear(self) -> None:
        with self._at("") as (system, path):
            system.delete_dir_contents(path, missing_dir_ok=True)

    def times(self) -> dict[str, float]:
        with self._at("") as (system, path):
            found = system.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=True))
            return {info.path[len(path) + 1 :]: info.mtime.timestamp() for info in found if info.is_file}

    def try_lock(self, seconds: float) -> AbstractContextManager[bool]:
        return leased(self / ".leases", seconds)

    @contextmanager
    def _at(self, name: str) -> Iterator[tuple[fs.FileSystem, str]]:
        try:
            system, root = _connect(self.uri)
            yield system, f"{root.rstrip('/')}{self.below}/{name}".rstrip("/")
        except OSError as error:
            raise StorageError(f"{self}/{name} cannot be reached ({summary(error)}).") from None
