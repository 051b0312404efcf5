"""Commands that search for fronts and report on them."""

import shlex
import textwrap
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

import raymotion
from raymotion.cli import options as o
from raymotion.cli.output import data_label, print_json, print_table, working
from raymotion.errors import RunError
from raymotion.reporting.table import Table, shown

if TYPE_CHECKING:
    from raymotion.results.record import Results
    from raymotion.scaling.forecast import Forecast

LINE_WIDTH = 110
SweepName = Annotated[str, Argument(metavar="SWEEP", help="A sweep's name or folder.")]


@o.with_compute_flags
def sweep(
    method: o.MethodName,
    data: o.Data = "demo",
    budget: o.Budget = "quick",
    min_apd: o.MinApd = None,
    protocol: Annotated[
        str | None, Option(metavar="dlow|gsps|divsamp", help="Whose evaluation scores the trials. The default is dlow.")
    ] = None,
    space: Annotated[
        Path | None,
        Option(metavar="FILE", help="A search space file, or a shipped one: wide, beta, alpha, k or losses."),
    ] = None,
    start_from: Annotated[
        str | None, Option("--from", metavar="SWEEP", help="Start from what an earlier sweep of the method learned.")
    ] = None,
    init: o.Init = None,
    trials: Annotated[int | None, Option(help="The total, including those of earlier runs of this sweep.")] = None,
    time: Annotated[
        str | None, Option(metavar="30m", help="Plan the sweep for this long. With --trials, pause it then.")
    ] = None,
    changes: o.Changes = None,
    samples: Annotated[int, Option(help="Futures per window when a trial is scored.")] = 50,
    seed: o.Seed = 0,
    name: o.Name = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Time a few steps, print the plan, and stop.")] = False,
    *,
    compute: dict[str, Any],
    allow_code_change: o.AllowCodeChange = False,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Search for the most accurate model at an APD, and for the Pareto front."""
    with working():
        options = o.forwarded(locals(), "time", "dry_run")
        options["seconds"] = o.parse_duration(time)
        result = raymotion.plan_sweep(**options) if dry_run else raymotion.run_sweep(**options)
    if dry_run:
        _print_forecast(cast("Forecast", result), as_json)
        return
    swept = cast("Results", result)
    _print_sweep(swept, as_json)
    if swept.trials and all(trial.state == "failed" for trial in swept.trials):
        raise RunError(f"Every trial failed. The first said: {swept.trials[0].error}")


@o.with_compute_flags
def confirm(
    sweep: SweepName,
    seeds: Annotated[int, Option(help="How many times each point is trained.")] = 3,
    picks: Annotated[
        list[str] | None,
        Option(
            "--pick",
            metavar="WHICH",
            help="recommended, accurate, knee, diverse, natural, calibrated, all, a trial's number, a point such as "
            "3@0.75, or a rule such as 'best ade with apd>=5'. Repeat it for several. The default is recommended and a "
            "natural point; for a quick sweep it is accurate, knee and diverse.",
        ),
    ] = None,
    baseline: Annotated[bool, Option(help="Confirm trial 0, the method's default recipe, too.")] = True,
    budget: Annotated[str | None, Option(metavar="quick|standard|paper", help="The default is the sweep's.")] = None,
    changes: o.Changes = None,
    seed: Annotated[int, Option(help="The first seed.")] = 0,
    *,
    compute: dict[str, Any],
    allow_code_change: o.AllowCodeChange = False,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Retrain front members over several seeds, and score them on test."""
    with working():
        result = raymotion.confirm(**o.forwarded(locals(), "picks"), picks=picks or ())
    if as_json:
        print_json(result.as_json())
        return

    from raymotion.reporting.score_tables import tested_table

    data = data_label(result.data, result.synthetic, result.leak)
    print(f"\n{data}, test split, dlow protocol: mean ± s.d. over seeds\n")
    print_table(tested_table([(result.method, point) for point in result.points], "dlow"))
    print(f"\nEvery protocol: {result.table}\nReport: {result.report}\nRecipes and models:")
    for folder in dict.fromkeys(point.folder for point in result.points):
        print(f"  {folder}")


def compare(
    sweeps: Annotated[
        list[str],
        Argument(
            metavar="SWEEP...",
            help="Names or folders of sweeps and runs, or names from evaluate --name.",
        ),
    ],
    name: Annotated[str | None, Option(help="Names the comparison and its folder.")] = None,
    publish: Annotated[
        Path | None, Option(metavar="DIR", help="Also add the results to those there, without motions or weights.")
    ] = None,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Overlay the fronts of several sweeps and runs in one report, and name the best."""
    with working():
        result = raymotion.compare(sweeps, name=name, publish=publish, workspace=workspace, storage=storage)
    if as_json:
        print_json(result.as_json())
        return

    from raymotion.reporting.sentences import state_of
    from raymotion.results.columns import cells

    print(f"{data_label(result.data, result.synthetic, result.leak)}, validation split\n")
    print_table(result.table())
    for each in result.sweeps:
        if each.kind == "sweep" and not (each.front and each.is_finished):
            print(f"\n{each.name}: {state_of(each)}")
    recorded = [
        {"recorded": point.title, "split": point.split, "protocol": point.protocol} | cells(point)
        for point in result.recorded
    ]
    main = [row for row in result.differences if row["metric"] in ("apd", "ade", "energy")]
    for caption, rows in {
        "Recorded scores": recorded,
        "Test split: the first minus the second, with a 95% interval. differences.csv has every core metric": main,
        "Test split, against the papers: a margin within the seeds' standard deviation is level": result.against_papers,
    }.items():
        if rows:
            print(f"\n{caption}\n")
            print_table(Table.of_records(rows))
    print("", *(textwrap.fill(line, LINE_WIDTH) for line in result.verdict), f"Report: {result.report}", sep="\n")


def report(
    sweep: SweepName, workspace: o.WorkspacePath = None, storage: o.Storage = None, as_json: o.Json = False
) -> None:
    """Fetch a sweep, and rebuild its report and MLflow records."""
    with working():
        result = raymotion.rebuild_report(sweep, workspace=workspace, storage=storage)
    _print_sweep(result, as_json)


def _print_sweep(result: "Results", as_json: bool) -> None:
    from raymotion.reporting import score_tables, sentences

    if as_json:
        print_json(score_tables.results_json(result))
        return
    print(f"\n{'Pareto front' if result.front else 'All points'} of {sentences.title_of(result)}\n")
    second = score_tables.ablation_table if result.is_grid else score_tables.parameter_table
    for table in (score_tables.front_table(result), second(result)):
        if table.rows:
            print_table(table)
            print()
    print(f"{sentences.state_of(result)}\nReport: {result.report}\nModels: {result.folder / 'trials'}")
    if result.recommendation:
        advice = f"Recommended: {sentences.recommended_name(result)}. {result.recommendation.reason}"
        print(f"\n{textwrap.fill(advice, LINE_WIDTH)}")
        print(f"Its model: {result.recommendation.point.models[0]}")
        print(f"Next, for its test scores: {sentences.confirm_command(result)}")


def _print_forecast(plan: "Forecast", as_json: bool) -> None:
    if as_json:
        print_json(asdict(plan))
        return
    print(f"Sweep {plan.name}: {plan.method} on {data_label(plan.data, plan.synthetic)}, {plan.budget} budget\n")
    if plan.target:
        print(f"Target: APD {plan.target[0]:g}, {plan.target[1]}.\n")
    ranges = [[name, ", ".join(map(shown, values))] for name, values in plan.parameters.items()]
    print_table(Table(["parameter", "ends or choices"], ranges))
    print(
        f"\nTrials: {plan.trials} to run, {plan.finished_trials} finished, {plan.concurrent_trials} at a time\n"
        f"Each: {plan.workers} × ({plan.cpus_per_worker} CPU, {plan.gpus_per_worker:g} GPU)\n"
        f"Shared stages: {60 * plan.shared_stage_hours:.1f} min. A whole trial: {60 * plan.hours_per_trial:.1f} min\n"
        f"Estimated: {timedelta(seconds=round(3600 * plan.estimated_hours))}, timed on one {plan.measured_on} worker"
    )
    if plan.projected:
        print(f"This is a projection: it takes {plan.workers} workers to be that much faster. `scale` measures it.")


def paper(
    names: Annotated[
        list[str],
        Argument(metavar="NAME...", help="Confirmed sweeps, grids, runs, baselines, or names from evaluate --name."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write in. Your own files there are left alone.")],
    columns: Annotated[
        str | None,
        Option(
            help="The main table's metrics, with commas. The default is apd,ade,energy,fde,mmade,mmfde,pose_outliers."
        ),
    ] = None,
    by_action: Annotated[str, Option(metavar="METRIC", help="The metric to give for each action.")] = "ade",
    protocol: Annotated[str, Option(metavar="dlow|gsps|divsamp", help="Whose evaluation to follow.")] = "dlow",
    papers: Annotated[
        str | None,
        Option(metavar="all|none|NAMES", help="Whose figures to list. The default is those read at first hand."),
    ] = None,
    caption: Annotated[str | None, Option(help="Of the main table, as plain text.")] = None,
    label: Annotated[str, Option(help="Of the main table. The others' labels begin with it.")] = "tab:results",
    window: Annotated[int | None, Option(help="The test window to draw. The default is a lively one.")] = None,
    figures: Annotated[
        str | None, Option(help="Further figures, with commas: ends, noise, samples, context, latents, angles.")
    ] = None,
    curves: Annotated[bool, Option("--curves", help="Also draw how each grid's trials trained.")] = False,
    workspace: o.WorkspacePath = None,
    storage: o.Storage = None,
    as_json: o.Json = False,
) -> None:
    """Write LaTeX tables of test scores, and a figure of the motions."""
    with working():
        options = o.forwarded(locals(), "columns", "papers")
        options["figures"] = figures.split(",") if figures else ()
        chosen_papers = None if papers is None else papers.split(",")
        result = raymotion.write_paper(
            **options, columns=None if columns is None else columns.split(","), papers=chosen_papers
        )
    if as_json:
        print_json(asdict(result))
        return
    print(result.main)
    print(f"Wrote to {out}: {', '.join(file.name for file in result.files)}")
    print(f"To see them all: (cd {shlex.quote(str(out))} && pdflatex {result.document.name})")
