"""Commands that train and score."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import raymotion
from raymotion.cli import options as o
from raymotion.cli.output import data_label, print_columns, print_json, print_metrics, print_table, working
from raymotion.reporting.table import Table


@o.with_compute_flags
def train(
    method: Annotated[str | None, Argument(metavar="METHOD", help=o.METHOD_HELP)] = None,
    data: o.Data = "demo",
    budget: Annotated[str | None, Option(metavar="quick|standard|paper", help="The default is quick.")] = None,
    recipe: Annotated[Path | None, Option(metavar="FILE", help="A recipe file, as `confirm` writes them.")] = None,
    init: o.Init = None,
    min_apd: o.MinApd = None,
    changes: o.Changes = None,
    seed: o.Seed = 0,
    name: o.Name = None,
    full: Annotated[bool, Option("--full", help="Train on the validation split too, and score on test.")] = False,
    *,
    compute: dict[str, Any],
    allow_code_change: o.AllowCodeChange = False,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Train one recipe and score it on the validation split."""
    if method and recipe is None and method.lower().endswith((".yaml", ".yml")):
        recipe = Path(method)
        method = None
    with working():
        result = raymotion.train(**o.forwarded(locals()))
    if as_json:
        print_json(asdict(result))
    else:
        method = f"{result.method} ({result.variant})" if result.variant else result.method
        print(f"{method} on {data_label(result.data, result.synthetic)}, {result.split} split\n")
        print_metrics(result.metrics)
        if result.target:
            print(f"\n{result.target}")
        print(f"\nModel: {result.model}")
        if result.points:
            _print_front(result.points, result.diversity)


def _print_front(points: list[dict[str, Any]], setting: float | None) -> None:
    from raymotion.results.columns import cells
    from raymotion.results.point import Point

    print(f"\nThe scores above are at --diversity {setting:.3g}. Along the model's whole range:\n")
    rows = [
        {"diversity": point["diversity"]}
        | cells(Point(point["metrics"]))
        | {"note": "" if point["on_front"] else "dominated"}
        for point in points
    ]
    print_table(Table.of_records(rows))


def evaluate(
    model: Annotated[str | None, Argument(help="A model folder, or a baseline such as zero-velocity.")] = None,
    predictions: Annotated[Path | None, Option(metavar="FILE", help="Anyone's futures, as .npy or .npz.")] = None,
    key: Annotated[str | None, Option(help="The array of a .npz that holds them.")] = None,
    layout: Annotated[
        str | None, Option(metavar="NKT", help="The order of their axes: N for windows, K samples and T frames.")
    ] = None,
    probabilities: Annotated[
        Path | None, Option(metavar="FILE.npy", help="Their probabilities, [N, K], unless the .npz holds them.")
    ] = None,
    name: Annotated[str | None, Option(help="Record the scores under this name, for compare and MLflow.")] = None,
    data: Annotated[str | None, Option(help="The default is a model's own data, and otherwise demo.")] = None,
    split: o.SplitName = "test",
    protocol: Annotated[str, Option(metavar="dlow|gsps|divsamp", help="Whose evaluation to follow.")] = "dlow",
    samples: Annotated[int | None, Option(help="Futures per window: 50, or all those in --predictions.")] = None,
    fix: o.Fix = None,
    follow: Annotated[
        str | None, Option(metavar="PART", help="A body part whose motion the samples take from the true future.")
    ] = None,
    candidates: Annotated[
        int | None, Option(help="With --fix: draw this many futures, and keep those most alike in that part.")
    ] = None,
    mode: o.Mode = False,
    diversity: o.Diversity = None,
    draws: o.Draws = None,
    metrics: Annotated[str, Option(help="core, standard, all, or comma-separated names and MODULE:FUNCTIONs.")] = "all",
    by_action: Annotated[bool, Option("--by-action", help="Also print each action's scores.")] = False,
    curves: Annotated[bool, Option("--curves", help="Also score the first 1, 2, 5, 10, … samples.")] = False,
    reliability: Annotated[
        Path | None, Option(metavar="FILE.png", help="Plot how often futures of each probability were the nearest.")
    ] = None,
    published: Annotated[bool, Option("--published-clips", help="Human3.6M's 8 clips per action of S5.")] = False,
    seed: o.Seed = 0,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Score a model, a baseline or anyone's predictions."""
    with working():
        result = raymotion.evaluate(**o.forwarded(locals(), "metrics", "by_action"), metrics=metrics.split(","))
    if as_json:
        print_json(asdict(result))
    else:
        print(
            f"{data_label(result.data, result.synthetic)}, {result.split} split: {result.windows} windows, "
            f"{result.samples} samples, {result.protocol} protocol"
            + ("" if result.diversity is None else f", diversity {result.diversity:g}")
            + (f", with {result.variant}\n" if result.variant else "\n")
        )
        print_metrics(result.metrics, result.intervals)
        print_columns(result.by_action if by_action else {})
        print_columns({f"K={k}": values for k, values in result.by_samples.items()})
        if result.judges:
            print("\nClassifiers:", ", ".join(f"{name} {identity}" for name, identity in result.judges.items()))
        for warning in result.warnings:
            print(f"\nWarning: {warning}")
        if name is not None:
            print(f"\nRecorded as {name}. Give that name to `raymotion compare`, beside a sweep's.")
