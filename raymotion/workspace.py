"""Where corpora, cached stages, runs, sweeps and MLflow records live."""

import os
import unicodedata
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from raymotion.errors import InputError
from raymotion.files import Format, digest
from raymotion.settings import flatten

MAX_NAME_BYTES = 160


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def at(cls, path: str | Path | None = None) -> Self:
        """The workspace at `path`, else at `RAYMOTION_WORKSPACE`, else at `./results`."""
        root = Path(path or os.environ.get("RAYMOTION_WORKSPACE") or "results").expanduser().resolve()
        if root.exists() and not root.is_dir():
            raise InputError(f"The workspace {root} is a file. Give --workspace a folder.")
        return cls(root)

    @property
    def corpora(self) -> Path:
        return self.root / "corpora"

    @property
    def stages(self) -> Path:
        return self.root / "stages"

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    @property
    def sweeps(self) -> Path:
        return self.root / "sweeps"

    @property
    def mlflow(self) -> Path:
        return self.root / "mlflow"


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


@dataclass(frozen=True)
class NamedFolders:
    """Runs or sweeps. A name always means the same work, so that repeating a command resumes it."""

    parent: Path
    format: Format
    may_change: tuple[str, ...] = ()
    """Parts of the identity that tell unnamed work apart, but may change when work is resumed by name."""

    def choose(self, name: str | None, default: str, identity: Mapping[str, Any]) -> Path:
        """The folder for the work that `identity` describes. Without a name, other work gets another folder."""
        folder = self.parent / checked_name(default if name is None else name)
        if name is None and self._differences(folder, identity):
            folder = self.parent / f"{default}-{digest(identity)[:6]}"
        self._require_same(folder, identity)
        return folder

    def claim(self, folder: Path, identity: Mapping[str, Any]) -> str:
        """Record what `folder` is for and return its unique id. Call this while holding the folder exclusively."""
        self._require_same(folder, identity)
        if not self._manifest(folder).exists():
            self.format.write(self._manifest(folder), {"id": uuid.uuid4().hex, "identity": dict(identity)})
        return str(self.read(folder)["id"])

    def read(self, folder: Path) -> dict[str, Any]:
        manifest = self.format.read(self._manifest(folder))
        if "id" not in manifest or not isinstance(manifest.get("identity"), dict):
            raise self.format.damaged(self._manifest(folder), KeyError("id or identity"))
        return manifest

    def _manifest(self, folder: Path) -> Path:
        return folder / f"{self.format.kind}.json"

    def _differences(self, folder: Path, identity: Mapping[str, Any]) -> dict[str, str]:
        if not self._manifest(folder).exists():
            return {}
        stored, wanted = flatten(self.read(folder)["identity"]), flatten(identity)
        # A recipe field that a later release adds is absent from older manifests, which must still resume.
        names = [name for name in stored | wanted if name in stored or not name.startswith("recipe.")]
        return {
            name: f"{name} was {stored.get(name, 'unset')}, now {wanted.get(name, 'unset')}"
            for name in names
            if stored.get(name) != wanted.get(name)
        }

    def _require_same(self, folder: Path, identity: Mapping[str, Any]) -> None:
        changes = [text for name, text in self._differences(folder, identity).items() if name not in self.may_change]
        if changes:
            raise InputError(
                f"The {self.format.kind} '{folder.name}' exists with other settings ({'; '.join(changes[:2])}). "
                "Choose another --name, or repeat its settings to resume it."
            )
