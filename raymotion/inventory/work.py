"""Find the runs, sweeps, studies, comparisons and recorded evaluations of a workspace."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from raymotion.errors import InputError, unknown
from raymotion.results.recorded import Recorded
from raymotion.storage import Folder, LocalFolder
from raymotion.storage.run_folder import Manifest, RunFolder, runs_of, studies_of, sweeps_of
from raymotion.storage.workspace import Workspace

KINDS = {"sweeps": "sweep", "runs": "run", "studies": "study", "comparisons": "comparison", "evaluations": "evaluation"}
"""By the folder that holds each."""


@dataclass(frozen=True)
class Work:
    parent: str
    """One of `KINDS`."""
    name: str
    workspace: Workspace

    @property
    def kind(self) -> str:
        return KINDS[self.parent]

    @property
    def path(self) -> Path:
        return self.workspace.root / self.parent / self.name

    @property
    def copies(self) -> list[Folder]:
        return list(dict.fromkeys([LocalFolder(self.path), self.workspace.storage / self.parent / self.name]))

    @property
    def folder(self) -> RunFolder | None:
        """None for a comparison or an evaluation, which have no manifest."""
        folders = {"sweep": sweeps_of, "run": runs_of, "study": studies_of}.get(self.kind)
        return folders(self.workspace).named(self.name) if folders else None

    @cached_property
    def manifest(self) -> Manifest | None:
        """Also None if it is damaged."""
        with suppress(InputError):
            return self.folder.manifest() if self.folder else None
        return None

    @cached_property
    def records(self) -> dict[str, Recorded]:
        """An evaluation's scores, by their file: one for each dataset, split, protocol and number of samples."""
        found = {}
        for file in sorted(self.path.glob("[!.]*.json")) if self.kind == "evaluation" else ():
            with suppress(InputError):
                found[file.name] = Recorded.read(file)
        return found

    @property
    def is_running(self) -> bool:
        return any(copy.is_locked() for copy in self.copies)

    def content(self, name: str) -> bytes:
        """Read a file from the storage, or else from this machine. Empty if neither has it."""
        return next((copy.read(name) for copy in reversed(self.copies) if copy.has(name)), b"")

    def read(self, name: str) -> Any:
        """Parse a JSON file. None if it is absent or damaged."""
        with suppress(ValueError):
            return json.loads(self.content(name))
        return None


def all_work(workspace: Workspace) -> list[Work]:
    found = []
    for parent, kind in KINDS.items():
        mark = {"comparison": "report.html", "evaluation": "[!.]*.json"}.get(kind, f"{kind}.json")
        names = {file.parent.name for file in (workspace.root / parent).glob(f"[!.]*/{mark}")}
        if workspace.has_storage:
            files = (workspace.storage / parent).files()
            names |= {file.partition("/")[0] for file in files if file.partition("/")[2] == mark}
        found += [Work(parent, name, workspace) for name in sorted(names)]
    return found


def find_work(name: str, workspace: Workspace) -> Work:
    """Find work by its name, as `sweeps/NAME`, or by its folder."""
    everything = all_work(workspace)
    found = [work for work in everything if name in (work.name, f"{work.parent}/{work.name}")]
    found = found or [work for work in everything if Path(name).expanduser().resolve() == work.path]
    found = [work for work in found if work.kind != "evaluation"] or found  # A run's scores often have its name.
    if len(found) > 1:
        choices = " or ".join(f"{work.parent}/{work.name}" for work in found)
        raise InputError(f"Several things are called '{name}'. Give {choices}.")
    if not everything:
        raise InputError(f"{workspace.root} has no runs or sweeps. Check --workspace.")
    if not found:
        raise unknown("name", name, [work.name for work in everything])
    return found[0]
