"""Where corpora, cached stages, runs, sweeps and MLflow records live."""

import os
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from raymotion.errors import InputError
from raymotion.storage.folder import Folder, LocalFolder

MAX_NAME_BYTES = 160


@dataclass(frozen=True)
class Workspace:
    root: Path
    """On the driver's machine."""
    storage: Folder
    """What every node can reach. Without `--storage`, it is the root."""

    @classmethod
    def at(cls, path: str | Path | None = None, storage: str | Path | None = None) -> Self:
        """Locate a workspace and its storage.

        The defaults are `RAYMOTION_WORKSPACE`, else `./results`; and `RAYMOTION_STORAGE`, else the workspace.
        """
        location = str(path or _default_location())
        if ":/" in location and not Path(location).is_absolute():
            raise InputError(f"--workspace {location} is not on this machine. Give a bucket as --storage.")
        root = _local(location, "--workspace")
        shared = str(storage or os.environ.get("RAYMOTION_STORAGE") or root).removeprefix("file://")
        if "://" not in shared:
            if ":/" in shared and not Path(shared).is_absolute():
                raise InputError(f"--storage {shared} lacks a slash. Write it as in s3://BUCKET/FOLDER.")
            return cls(root, LocalFolder(_local(shared, "--storage")))

        from raymotion.storage.remote import RemoteFolder

        return cls(root, RemoteFolder.open(shared))

    @classmethod
    def local(cls, root: Path) -> Self:
        """The workspace in a folder, without any storage."""
        return cls(root, LocalFolder(root))

    @staticmethod
    def default_root() -> Path:
        return Path(_default_location()).expanduser().resolve()

    @property
    def has_storage(self) -> bool:
        return self.storage != LocalFolder(self.root)

    @property
    def corpora(self) -> Path:
        return self.root / "corpora"

    @property
    def stages(self) -> Folder:
        return self.storage / "stages"

    @property
    def mlflow(self) -> Path:
        return self.root / "mlflow"


def _default_location() -> str:
    return os.environ.get("RAYMOTION_WORKSPACE") or "results"


def _local(location: str, flag: str) -> Path:
    path = Path(location).expanduser().resolve()
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give {flag} a folder.")
    return path


def is_name(name: str) -> bool:
    """Whether `name` can be one folder's name."""
    return (
        0 < len(name.encode(errors="replace")) <= MAX_NAME_BYTES
        and not name.startswith(".")
        and not any(letter in "/\\" or unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    )


def checked_name(name: str) -> str:
    if not is_name(name):
        raise InputError(
            f"--name {name!r} cannot name a folder. Use 1 to {MAX_NAME_BYTES} characters, with no slash and no "
            "leading dot."
        )
    return name


def default_name(method: str, data: str, budget: str) -> str:
    return f"{method.rpartition(':')[2].lower()}-{data[:40]}-{budget}"
