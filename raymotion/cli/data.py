"""`raymotion data`: bring motion data in, inspect it and export its windows."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from raymotion.cli import options as o
from raymotion.cli.output import data_label, print_json, print_table, working
from raymotion.limits import MOST_FPS, require_at_most
from raymotion.reporting.table import Table

if TYPE_CHECKING:
    from raymotion.data.corpus import Corpus

app = Typer(help="Import, inspect, export and remove motion data.", no_args_is_help=True, rich_markup_mode=None)

DataArgument = Annotated[str, Argument(help="demo, an imported name, or a path.")]


@app.command("import")
def import_(
    path: Annotated[Path, Argument(help="A file or folder. Its kind is recognised by its content.")],
    name: Annotated[str, Option(help="What --data will call it.")],
    skeleton: Annotated[Path | None, Option(metavar="FILE", help="The default is skeleton.yaml with the data.")] = None,
    fps: Annotated[float | None, Option(help="The rate to resample to.")] = None,
    units: Annotated[str | None, Option(help="The data's unit: m, cm, mm, in, or the metres in one.")] = None,
    up: Annotated[str | None, Option(help="The data's up axis: x, y or z, with a minus if need be.")] = None,
    history: Annotated[int | None, Option(help="Frames observed in a window.")] = None,
    horizon: Annotated[int | None, Option(help="Frames predicted.")] = None,
    swap_sides: Annotated[bool, Option("--swap-sides", help="What the data calls left is right.")] = False,
    cut_jumps: Annotated[
        bool | None, Option("--cut-jumps/--keep-jumps", help="Cut takes where a joint jumps, which is the default.")
    ] = None,
    body_models: Annotated[Path | None, Option(metavar="DIR", help="Your SMPL+H models, for AMASS.")] = None,
    replace: Annotated[bool, Option("--replace", help="Take over the name. Earlier work keeps its data.")] = False,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Store motion data in the workspace under a name."""
    from raymotion.datasets.catalog import import_corpus
    from raymotion.execution.ray.reading import parse_files
    from raymotion.storage.workspace import Workspace

    require_at_most("--fps", fps, MOST_FPS)
    given = {"target_fps": fps, "units": units, "up": up, "history": history, "horizon": horizon}
    flags = {"swap_sides": swap_sides or None, "cut_jumps": cut_jumps, "body_models": body_models}
    options = {key: value for key, value in (given | flags).items() if value is not None}
    with working():
        corpus = import_corpus(
            path.expanduser(), name, Workspace.at(workspace, storage), skeleton, options, parse_files, replace
        )
    _describe(corpus, as_json, notes=False)


@app.command("list")
def list_(workspace: o.WorkspacePath = None, storage: o.Storage = None, as_json: o.Json = False) -> None:
    """Show the imported datasets, and the work that uses each."""
    from raymotion.datasets.removal import list_corpora
    from raymotion.errors import listed
    from raymotion.storage.workspace import Workspace

    rows = list_corpora(Workspace.at(workspace, storage))
    if as_json:
        print_json({"datasets": rows})
    elif rows:
        print_table(Table.of_records([row | {"used_by": listed(row["used_by"], 3)} for row in rows]))
    else:
        print("No dataset is imported yet. `raymotion data import PATH --name NAME` imports one.")


@app.command()
def remove(
    name: Annotated[str, Argument(help="A name from `data list`.")],
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Remove a dataset. If sweeps or models used it, only its name goes."""
    from raymotion.datasets.removal import remove_corpus
    from raymotion.errors import listed
    from raymotion.storage.workspace import Workspace

    users = remove_corpus(name, Workspace.at(workspace, storage))
    if as_json:
        print_json({"removed": name, "kept_for": users})
    else:
        kept = f" Its frames stay for {listed(users)}; see `data list`." if users else ""
        print(f"Removed '{name}'.{kept}")


@app.command()
def info(
    data: DataArgument = "demo",
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw poses from the front and the side, and a motion.")
    ] = None,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Show a corpus's splits and bones, and whatever looks wrong with it."""
    corpus = _open(data, workspace, storage)
    if plot is not None:
        from raymotion.datasets.arrays import check_output
        from raymotion.reporting.figures import PICTURE_TYPES
        from raymotion.reporting.poses import save_corpus_poses
        from raymotion.storage.outputs import output_file

        check_output(plot, PICTURE_TYPES, Path(data))
        with output_file(plot) as scratch:
            save_corpus_poses(corpus, scratch)
    _describe(corpus, as_json, notes=True)


@app.command()
def windows(
    data: DataArgument,
    out: Annotated[Path, Option(metavar="FILE.npz", help="Gets history, future and action, in evaluation order.")],
    split: o.SplitName = "test",
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Export a split's windows for a model outside raymotion."""
    from raymotion.data.corpus import checked_split
    from raymotion.datasets.arrays import check_output, export_windows

    check_output(out, (".npz", ""), Path(data))
    corpus = _open(data, workspace, storage)
    count = export_windows(corpus, checked_split(split), out)
    if as_json:
        print_json({"out": out, "windows": count, "split": split, "data": corpus.name, "synthetic": corpus.synthetic})
    else:
        print(f"Wrote {count} {split} windows of {data_label(corpus.name, corpus.synthetic)} to {out}.")


def _open(data: str, workspace: Path | None, storage: str | None) -> "Corpus":
    from raymotion.datasets.catalog import open_corpus
    from raymotion.execution.ray.reading import parse_files
    from raymotion.storage.workspace import Workspace

    with working():
        return open_corpus(data, Workspace.at(workspace, storage), parse_files)


def _describe(corpus: "Corpus", as_json: bool, notes: bool) -> None:
    from raymotion.datasets.importing.checks import overview

    facts = overview(corpus)
    if as_json:
        print_json(facts)
        return
    print(f"{data_label(corpus.name, corpus.synthetic)}: {corpus.spec.describe()}\nFingerprint {corpus.fingerprint}\n")
    rows = [[split, *counts.values()] for split, counts in facts["splits"].items()]
    print_table(Table(["split", *facts["splits"]["train"]], rows))
    roles = {joint: role for role, joint in facts["roles"].items()}
    joints = facts["joints"]
    lengths = facts["bone_lengths"]
    rows = [
        [number, joint, joints[parent] if number else None, roles.get(joint), lengths.get(joint)]
        for number, (joint, parent) in enumerate(zip(joints, facts["parents"], strict=True))
    ]
    print()
    print_table(Table(["", "joint", "parent", "role", "bone length"], rows))
    print(f"\nActions: {', '.join(facts['actions'])}")
    if notes:
        for note in facts["warnings"]:
            print(f"Warning: {note}")
