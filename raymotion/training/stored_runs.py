"""The folders of `train`'s runs."""

from pathlib import Path

from raymotion.files import Format
from raymotion.storage.run_folder import RunFolder, RunFolders
from raymotion.storage.workspace import Workspace, is_name

RUN = Format("run", 3)


def runs_of(workspace: Workspace) -> RunFolders:
    return RunFolders(workspace, "runs", RUN, may_change=("workers",))


def find_run(run: str | Path, workspace: Workspace) -> tuple[RunFolder, Workspace] | None:
    """Find a run by its name or its folder, and the workspace that holds it."""
    if isinstance(run, str) and is_name(run) and runs_of(workspace).named(run).manifest():
        return runs_of(workspace).named(run), workspace
    path = Path(run).expanduser().resolve()
    if not ((path / "run.json").is_file() and path.parent.name == "runs"):
        return None
    home = workspace if path.parents[1] == workspace.root else Workspace.at(path.parents[1])
    return runs_of(home).named(path.name), home
