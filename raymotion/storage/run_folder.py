"""The folder of a run, sweep or study. A name always means the same work, so repeating a command resumes it."""

import glob
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from raymotion.errors import InputError, InUseError, listed
from raymotion.settings import flatten, is_number
from raymotion.storage.files import digest
from raymotion.storage.folder import Folder, LocalFolder
from raymotion.storage.formats import RUN, STUDY, SWEEP, Format, to_body
from raymotion.storage.migrations import Context
from raymotion.storage.workspace import Workspace, checked_name, is_name

CHECKPOINTS = "stages"
MODEL_FOLDER = "model"
MODEL_FILE = "model.json"
WEIGHTS = "weights.safetensors"
PATH_WEIGHTS = "root-path.safetensors"
INITIAL_WEIGHTS = "init.safetensors"
STATUS_FILE = ".status.json"
_GLANCE_SECONDS = 0.2
"""`list` and `status` take a lock for a moment, to see whether it is free."""


@dataclass(frozen=True)
class Manifest:
    """What a folder's `run.json`, `sweep.json` or `study.json` says of its work."""

    id: str
    identity: dict[str, Any]
    """What may not change when the work is resumed: its method, data, seed and recipe."""
    data: str = ""
    synthetic: bool | None = None
    budget: str = ""
    code: list[dict[str, Any]] = field(default_factory=list)
    """All that it has run with, from the first."""
    init: dict[str, Any] | None = None
    """Describes the weights that it started from."""
    extended_from: tuple[int, ...] = ()
    """The numbers of epochs that a run was planned for before."""
    seconds_by_width: dict[str, float] | None = None
    """The timings that fix the runs of a study of compute."""

    # The rest is a sweep's.
    space: dict[str, Any] | None = None
    reference: dict[str, float] = field(default_factory=dict)
    """Where hypervolume is measured from."""
    paper_apd: float | None = None
    """The APD of its method's paper on this data. 0 if there is none, and None if that is not known."""
    target: tuple[float, str] | None = None
    """The APD that it aims at, and where that is from."""
    pinned: list[str] = field(default_factory=list)
    """The parameters of its space that `--set` has fixed."""
    widened: list[str] = field(default_factory=list)
    """The parameters whose ranges the search has gone beyond."""
    own_metrics: list[dict[str, Any]] = field(default_factory=list)
    """The fields of each `OwnMetric` that it scores."""
    outlier_floor: float | None = None
    earlier: list[dict[str, Any]] = field(default_factory=list)
    """The trials of the sweep that it started from."""
    planned: int | None = None
    """How many trials its last command asked for."""
    searching: bool = False
    """True from the start of a search until its last job has ended."""
    mlflow_pages: dict[str, str] = field(default_factory=dict)
    """The addresses of its run, and of its trials' by their numbers."""


@dataclass(frozen=True)
class RunFolder:
    path: Path
    """On this machine: reports, and copies of whatever has finished."""
    shared: Folder
    """Where workers write. Without `--storage`, it is `path` itself."""
    format: Format

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def local(self) -> LocalFolder:
        return LocalFolder(self.path)

    @property
    def copies(self) -> list[Folder]:
        return list(dict.fromkeys([self.local, self.shared]))

    @property
    def manifest_name(self) -> str:
        return f"{self.format.kind}.json"

    def manifest(self) -> Manifest | None:
        """Read the manifest, or give None if the work is new."""
        found = []
        for copy in self.copies:
            if copy.has(self.manifest_name):
                origin = f"{copy}/{self.manifest_name}"
                body = self.format.loads(copy.read(self.manifest_name), origin, Context(folder=copy))
                found.append(self.format.parse(Manifest, body, origin))
        if len({manifest.id for manifest in found}) > 1:
            raise InputError(f"{self.path} and {self.shared} are different work. Use another --workspace or --name.")
        return found[-1] if found else None

    def stored(self) -> Manifest:
        """Read the manifest of work that exists."""
        manifest = self.manifest()
        if manifest is None:
            raise InputError(f"{self.path} is not a raymotion {self.format.kind}: expected {self.manifest_name} in it.")
        return manifest

    def update_manifest(self, **changes: Any) -> None:
        """Change the manifest in every copy. Call this while holding the folder exclusively."""
        self.write_manifest(replace(self.stored(), **changes))

    def write_manifest(self, manifest: Manifest) -> None:
        for copy in self.copies:
            copy.write(self.manifest_name, self.format.dumps(to_body(manifest)).encode())

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        with ExitStack() as stack:
            for copy in self.copies:
                if not stack.enter_context(copy.try_lock(seconds=_GLANCE_SECONDS)):
                    raise InUseError(f"{copy} is in use by another process. Wait for it, or choose another --name.")
            yield

    def sync(self, *below: str) -> None:
        """Give each copy the files, under `below` or anywhere, that only the other has. They never change."""
        parts = [(self.local / part, self.shared / part) for part in below] or [(self.local, self.shared)]
        if len(self.copies) > 1:
            for here, there in parts:
                listings = {copy: set(filter(_is_result, copy.files())) for copy in (here, there)}
                for source, target in ((there, here), (here, there)):
                    # A JSON file marks its folder as finished, so it goes last.
                    for name in sorted(listings[source] - listings[target], key=_copy_order):
                        target.write(name, source.read(name))


def _is_result(name: str) -> bool:
    return not any(part.startswith(".") or part == CHECKPOINTS for part in name.split("/"))


def _copy_order(name: str) -> tuple[bool, int]:
    return name.endswith(".json"), -name.count("/")


@dataclass(frozen=True)
class RunFolders:
    """All the work of one kind in a workspace."""

    workspace: Workspace
    kind: str
    format: Format
    may_change: tuple[str, ...] = ()
    """Parts of the identity that tell unnamed work apart, but may change when work is resumed by name."""

    def named(self, name: str) -> RunFolder:
        below = f"{self.kind}/{checked_name(name)}"
        return RunFolder(self.workspace.root / below, self.workspace.storage / below, self.format)

    def choose(
        self, name: str | None, default: str, identity: Mapping[str, Any], defaults: Mapping[str, Any]
    ) -> RunFolder:
        """The folder for the work that `identity` describes. Without a name, other work gets another folder.

        `defaults` stand for the fields that were added to the recipe after the work was stored.
        """
        folder = self.named(default if name is None else name)
        if name is None and _differences(folder, identity, defaults):
            # The hash in a name changes when a recipe gains a field, so the settings decide.
            paths = sorted(folder.path.parent.glob(f"{glob.escape(default)}-{'[0-9a-f]' * 6}"))
            others = [self.named(path.name) for path in paths]
            same = [other for other in others if other.manifest() and not _differences(other, identity, defaults)]
            folder = same[0] if same else self.named(f"{default}-{digest(identity)[:6]}")
        self._require_same(folder, identity, defaults)
        self._require_ours(folder)
        return folder

    def claim(self, folder: RunFolder, identity: Mapping[str, Any], **details: Any) -> None:
        """Record what `folder` is for. Call this while holding it exclusively."""
        self._require_same(folder, identity, identity["recipe"])
        manifest = folder.manifest() or Manifest(uuid.uuid4().hex, dict(identity))
        widened = {"space": identity["space"]} if "space" in identity else {}
        folder.write_manifest(replace(manifest, identity=manifest.identity | widened, **details))

    def find(self, name: str | Path) -> "tuple[RunFolder, Workspace] | None":
        """Find work by its name or its folder, and the workspace that holds it."""
        if isinstance(name, str) and is_name(name) and self.named(name).manifest():
            return self.named(name), self.workspace
        path = Path(name).expanduser().resolve()
        if not (path / f"{self.format.kind}.json").is_file():
            return None
        if path.parent.name != self.kind:
            raise InputError(f"{path} is outside a workspace. Move it into {self.workspace.root / self.kind}.")
        home = self.workspace if path.parents[1] == self.workspace.root else Workspace.at(path.parents[1])
        return replace(self, workspace=home).named(path.name), home

    def _require_ours(self, folder: RunFolder) -> None:
        """Refuse a folder that has files but no manifest, because our files could replace them."""
        if folder.manifest():
            return
        files = [name for copy in folder.copies for name in copy.files() if _is_result(name)]
        if files and not folder.manifest():  # Another process may have claimed it meanwhile.
            raise InputError(
                f"{folder.path} is not a raymotion {self.format.kind}, and has files ({listed(files)}). Move them, or "
                "choose another --name or --workspace."
            )

    def _require_same(self, folder: RunFolder, identity: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        changes = [
            text for name, text in _differences(folder, identity, defaults).items() if name not in self.may_change
        ]
        if changes:
            raise InputError(
                f"The {self.format.kind} '{folder.name}' exists with other settings ({'; '.join(changes[:8])}). "
                "Choose another --name, or repeat its settings to resume it."
            )


def runs_of(workspace: Workspace) -> RunFolders:
    return RunFolders(workspace, "runs", RUN, may_change=("workers",))


def sweeps_of(workspace: Workspace) -> RunFolders:
    return RunFolders(workspace, "sweeps", SWEEP)


def studies_of(workspace: Workspace) -> RunFolders:
    return RunFolders(workspace, "studies", STUDY)


def _differences(folder: RunFolder, identity: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, str]:
    manifest = folder.manifest()
    if manifest is None:
        return {}
    stored = flatten({"recipe": defaults}) | flatten(manifest.identity)
    wanted = flatten(identity)
    parameters = (manifest.space or {}).get("parameters", {})
    ranges = {f"space.parameters.{name}" for name, own in parameters.items() if own.get("low") is not None}
    stored |= {f"{name}.choices": False for name in ranges if wanted.get(f"{name}.choices")}
    return {
        name: f"{name} was {stored.get(name, 'unset')}, now {wanted.get(name, 'unset')}"
        for name in stored | wanted
        if stored.get(name) != wanted.get(name)
        and not _is_wider(name, stored.get(name), wanted.get(name), name.rpartition(".")[0] in ranges)
    }


def _is_wider(name: str, before: Any, now: Any, was_range: bool) -> bool:
    """Tell whether a part of a sweep's space has only grown, so that its trials are still within it."""
    if name == "space.grid":
        return bool(before and now) and now > before
    if name.startswith("space.parameters.") and name.endswith(".choices"):
        return not (was_range and now)
    if not name.startswith("space.parameters.") or now is None or before is None:
        return name.startswith("space.parameters.") and now is not None
    if not isinstance(now, list):
        return False
    is_range = was_range and len(now) == 2 and all(map(is_number, now))
    return all(value in now for value in before) or (is_range and now[0] <= min(before) and now[1] >= max(before))
