"""`confirm`: retrain picked trials on the whole training split over several seeds, and score them on test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from raymotion.cluster.batch import run_batch
from raymotion.cluster.resources import Compute
from raymotion.confirmation.picks import pick_points
from raymotion.confirmation.points import CONFIRMED, POINT, POINT_FILE, RECIPE_FILE, ConfirmedPoint, confirmed_points
from raymotion.confirmation.recommendation import Goal
from raymotion.data.corpus import Corpus
from raymotion.errors import RunError
from raymotion.evaluation.protocols import usable_protocols
from raymotion.files import digest
from raymotion.methods import Recipe
from raymotion.methods.recipe_file import read_recipe, recipe_text
from raymotion.methods.registry import make_recipe
from raymotion.storage import LocalFolder
from raymotion.sweep.plan import Plan
from raymotion.sweep.runner import WriteReport
from raymotion.sweep.stored import stored_result
from raymotion.sweep.trial import BASELINE_TRIAL
from raymotion.tracking.runs import SEEDS, MlflowCallback, prefixed
from raymotion.training.job import MODEL_FOLDER, Job
from raymotion.training.progress import ProgressBars


@dataclass(frozen=True)
class Confirmation:
    sweep: str
    data: str
    synthetic: bool
    points: list[ConfirmedPoint]
    report: Path
    table: Path
    """`confirmed.csv`, with every point of the sweep that was ever confirmed."""

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"split": "test", "points": [point.as_json() for point in self.points]}


def transferred(plan: Plan, params: Mapping[str, Any], budget: str, corpus: Corpus) -> Recipe:
    """A trial's recipe at another budget. Relative parameters keep their ratio to the budget's own value."""
    if budget == plan.budget:
        return plan.recipe.replace(params)
    swept, before = plan.recipe.flat(), make_recipe(plan.method, plan.budget, corpus.spec).flat()
    target = make_recipe(plan.method, budget, corpus.spec)
    after = target.flat()
    # What `--set` fixed carries over, except in the fields that make one budget another.
    changes = {name: value for name, value in swept.items() if before[name] == after[name]}
    for name, value in params.items():
        if plan.space.parameters[name].relative:
            scaled = value * after[name] / swept[name]
            value = max(1, round(scaled)) if isinstance(after[name], int) else scaled
        changes[name] = value
    return target.replace(changes, f"--budget {budget}")


def confirm_sweep(
    plan: Plan,
    corpus: Corpus,
    compute: Compute,
    write: WriteReport,
    *,
    picks: Sequence[str | int],
    baseline: bool,
    seeds: range,
    budget: str,
    changes: Mapping[str, Any],
) -> Confirmation:
    folder, sweep = plan.folder, stored_result(plan, corpus)
    params = {trial.number: trial.params for trial in sweep.trials}
    params[BASELINE_TRIAL] = {}  # It is the budget's own recipe, even where it failed in the sweep.
    protocols = tuple(name for name in usable_protocols(corpus) if name != "dlow")
    points: dict[str, tuple[Recipe, dict[str, Any]]] = {}
    jobs: list[Job] = []
    for number, by_place in pick_points(sweep, picks, baseline, Goal.of(plan, corpus)).items():
        recipe = transferred(plan, params[number], budget, corpus).replace(changes)
        place = _place_of(folder.path, f"trial-{number:04d}-{budget}", recipe, corpus)
        values = {name: recipe.flat()[name] for name in plan.distributions}
        points[place] = (
            recipe,
            {
                "trial": number,
                "roles": [role for roles in by_place.values() for role in roles],
                "roles_by_diversity": by_place,
                "budget": budget,
                "params": values,
                "variant": recipe.variant,
            },
        )
        base = replace(plan.job(number, {}), recipe=recipe, split="full", rungs=(), protocols=protocols)
        for seed in seeds:
            named: dict[str, Any] = {"label": f"Trial {number}, seed {seed}", "params": values | {"seed": seed}}
            jobs.append(
                replace(base, seed=seed, folder=folder.shared / place / f"seed-{seed}", number=len(jobs), **named)
            )
            jobs[-1].check(corpus, compute.workers)

    with folder.exclusive(), ProgressBars() as bars:
        for place, (recipe, point) in points.items():
            for copy in folder.copies:
                (copy / place).write(RECIPE_FILE, recipe_text(plan.method, budget, recipe).encode())
                (copy / place).write(POINT_FILE, POINT.dumps(point).encode())
        bars.say(f"Confirming {len(points)} trials of {folder.name} over {len(seeds)} seeds, {budget} budget.")
        results = run_batch(jobs, [corpus], plan.workspace, compute, bars)
        folder.sync(CONFIRMED)
        write(sweep, corpus)
        done = [
            point for point in confirmed_points(sweep) if point.roles and f"{CONFIRMED}/{point.folder.name}" in points
        ]
        for confirmed in done:
            log_confirmed(confirmed, plan, corpus, bars.say)
    if failed := [f"{job.label}: {result.error}" for job, result in zip(jobs, results, strict=True) if result.error]:
        raise RunError(
            f"{len(failed)} of {len(jobs)} runs failed, so their points have fewer seeds in {sweep.report}. {failed[0]}"
        )
    return Confirmation(folder.name, corpus.name, corpus.synthetic, done, sweep.report, folder.path / "confirmed.csv")


def _place_of(sweep: Path, stem: str, recipe: Recipe, corpus: Corpus) -> str:
    """An earlier release, whose recipes had fewer fields, gave the same point another hash."""
    for file in sweep.glob(f"{CONFIRMED}/{stem}-*/{RECIPE_FILE}"):
        if read_recipe(file).recipe_for(corpus.spec, str(file)) == recipe:
            return f"{CONFIRMED}/{file.parent.name}"
    return f"{CONFIRMED}/{stem}-{digest(recipe.flat())[:6]}"


def log_confirmed(point: ConfirmedPoint, plan: Plan, corpus: Corpus, say: Callable[[str], None]) -> None:
    """An MLflow run with the means, and for each seed a child with its model."""
    key, name = f"{(plan.folder.manifest() or {})['id']}-{point.folder.name}", f"{point.sweep} #{point.trial} confirmed"
    tags = {"kind": "confirmed", "method": point.method, "split": "test", "sweep": point.sweep}
    if point.diversity is not None:
        key, name = f"{key}-at-{point.diversity:g}", f"{point.sweep} #{point.trial}@{point.diversity:g} confirmed"
    recipe, scores = read_recipe(point.recipe).recipe_for(corpus.spec, str(point.recipe)), point.scores("dlow")
    tags |= {"roles": ", ".join(point.roles), "variant": point.variant}
    params = {"budget": point.budget, "diversity": point.diversity}
    with MlflowCallback(plan.workspace, corpus, say, key, name, tags, SEEDS) as mlflow:
        mlflow.start(recipe.flat() | params)
        mlflow.tag(None, {"seeds": len(point.seeds)})
        means = prefixed("test", {metric: each.mean for metric, each in scores.items()})
        spreads = {metric: each.spread for metric, each in scores.items() if each.spread is not None}
        mlflow.log(len(point.seeds), means | prefixed("test_std", spreads))  # More seeds later give a newer value.
        mlflow.attach(None, point.recipe)
        for seed, result in point.outcomes.items():
            job = Job(point.method, recipe, seed, LocalFolder(point.run(seed)), plan.workspace.stages, "full")
            mlflow.on_job_end(
                replace(job, number=seed, params=params), replace(result, points=[result.at(point.diversity)])
            )
            mlflow.log_model(seed, point.run(seed) / MODEL_FOLDER)
