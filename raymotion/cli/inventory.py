"""Commands that show and remove runs, sweeps, studies, comparisons and recorded evaluations."""

from typing import Annotated, Any

from typer import Argument, Option, confirm

from raymotion.cli import options as o
from raymotion.cli.output import data_label, print_json, print_table, working
from raymotion.reporting.table import Table

WorkName = Annotated[str, Argument(metavar="NAME", help="A name from `raymotion list`, or one like runs/mine.")]


def list_(workspace: o.WorkspacePath = None, storage: o.Storage = None, as_json: o.Json = False) -> None:
    """Show the runs, sweeps, studies, comparisons and recorded evaluations, with their state, scores and size."""
    from raymotion.inventory.summary import summary
    from raymotion.inventory.work import all_work
    from raymotion.storage.workspace import Workspace

    home = Workspace.at(workspace, storage)
    found = [summary(work) for work in all_work(home)]
    if as_json:
        print_json({"work": found})
    elif found:
        print_table(Table.of_records([_row(each) for each in found]))
        print("\nThe scores are those of the recommended point, as the mean over its seeds.")
    else:
        print(f"{home.root} has no runs or sweeps yet.")


def status(
    name: WorkName, workspace: o.WorkspacePath = None, storage: o.Storage = None, as_json: o.Json = False
) -> None:
    """Show how far a sweep or run is, also while it runs."""
    from raymotion.inventory.summary import summary
    from raymotion.inventory.work import find_work
    from raymotion.storage.workspace import Workspace

    found = summary(find_work(name, Workspace.at(workspace, storage)))
    if as_json:
        print_json(found)
        return
    about = f", {found['method']} on {_data(found)}," if found["method"] and found["data"] else ""
    print(f"The {found['kind']} '{found['name']}'{about} is {found['state']}.")
    if found["trials"]:
        print("Trials:", ", ".join(f"{count} {state}" for state, count in found["trials"].items()))
    if found["best"]:
        best = found["best"]
        where = [f"{key} {best[key]:g}" for key in ("trial", "diversity") if best[key] is not None]
        scores = [f"{metric} {value:.3f}" for metric, value in best["metrics"].items()]
        print(f"{'Recommended' if where else 'Scores'} on {found['split']}:", ", ".join(where + scores))
    if found["jobs"]:
        print()
        print_table(Table.of_records(found["jobs"]))
    if found["state"] == "unfinished":
        print("Repeat its command to go on.")
    print(f"Folder: {found['folder']} ({_size(found)})")


def remove(
    name: WorkName,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask first.")] = False,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Delete a run, sweep, study, comparison or recorded evaluation, with its models and its MLflow runs."""
    from raymotion.inventory.removal import remove_work, require_removable
    from raymotion.inventory.summary import summary
    from raymotion.inventory.work import find_work
    from raymotion.storage.workspace import Workspace

    work = find_work(name, Workspace.at(workspace, storage))
    require_removable(work)
    with working():
        if not yes:
            copies = " and ".join(map(str, work.copies))
            question = f"Delete the {work.kind} in {copies} ({_size(summary(work))}), and its MLflow runs?"
            confirm(question, abort=True, err=True)
        runs = remove_work(work)
    if as_json:
        print_json({"removed": work.name, "kind": work.kind, "mlflow_runs": runs})
    else:
        print(f"Removed the {work.kind} '{work.name}', and {runs} MLflow runs.")


def _row(found: dict[str, Any]) -> dict[str, Any]:
    from raymotion.results.columns import COLUMNS

    trials = found["trials"]
    scores = found["best"]["metrics"] if found["best"] else {}
    row = {key: found[key] for key in ("name", "kind", "state", "method")}
    row |= {"data": _data(found), "trials": trials and f"{trials['finished']}/{trials['planned']}"}
    row |= {column.name: scores.get(column.name) for column in COLUMNS if column.in_list}
    return row | {"split": found["split"] if scores else None, "size": _size(found)}


def _data(found: dict[str, Any]) -> str | None:
    return found["data"] and data_label(found["data"], found["synthetic"], found["leak"])


def _size(found: dict[str, Any]) -> str:
    return f"{found['bytes'] / 1e6:,.1f} MB"
