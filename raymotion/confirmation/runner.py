"""`confirm`: retrain picked trials on the whole training split over several seeds, and score them on test."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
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
from raymotion.methods.registry import code_of, make_recipe
from raymotion.provenance.history import adopt_code
from raymotion.storage import LocalFolder
from raymotion.sweep.plan import Plan
from raymotion.sweep.result import SweepResult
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


@dataclass(frozen=True)
class _Picked:
    """A trial that is to be confirmed."""

    trial: int
    place: str
    """Its folder, below the sweep's."""
    recipe: Recipe
    record: dict[str, Any]
    """What its `point.json` holds."""


@contextmanager
def confirm_sweep(
    plan: Plan,
    corpus: Corpus,
    compute: Compute,
    *,
    picks: Sequence[str | int],
    baseline: bool,
    seeds: range,
    budget: str,
    changes: Mapping[str, Any],
    allow_code_change: bool,
) -> Iterator[Confirmation]:
    """Train and score the picks. The block runs while the sweep is still held, and before failed seeds are raised."""
    folder = plan.folder
    sweep = stored_result(plan, corpus)
    roles = pick_points(sweep, picks, baseline, Goal.of(plan, corpus))
    picked = [_picked(plan, corpus, sweep, number, by_place, budget, changes) for number, by_place in roles.items()]
    jobs = _jobs(plan, corpus, picked, seeds)
    for job in jobs:
        job.check(corpus, compute.workers)

    with folder.exclusive(), ProgressBars() as bars:
        code = adopt_code(folder, code_of(plan.method), allow_code_change, bars.say)
        jobs = [replace(job, code=code) for job in jobs]
        for each in picked:
            for copy in folder.copies:
                (copy / each.place).write(RECIPE_FILE, recipe_text(plan.method, budget, each.recipe).encode())
                (copy / each.place).write(POINT_FILE, POINT.dumps(each.record).encode())
        bars.say(f"Confirming {len(picked)} trials of {folder.name} over {len(seeds)} seeds, {budget} budget.")
        results = run_batch(jobs, [corpus], plan.workspace, compute, bars)
        folder.sync(CONFIRMED)
        folders = [folder.path / each.place for each in picked]
        done = [point for point in confirmed_points(sweep) if point.roles and point.folder in folders]
        table = folder.path / "confirmed.csv"
        yield Confirmation(folder.name, corpus.name, corpus.synthetic, done, sweep.report, table)
        for point in done:
            log_confirmed(point, plan, corpus, bars.say)
    failed = [f"{job.label}: {result.error}" for job, result in zip(jobs, results, strict=True) if result.error]
    if failed:
        raise RunError(
            f"{len(failed)} of {len(jobs)} runs failed, so their points have fewer seeds in {sweep.report}. {failed[0]}"
        )


def _picked(
    plan: Plan,
    corpus: Corpus,
    sweep: SweepResult,
    number: int,
    roles: dict[float | None, list[str]],
    budget: str,
    changes: Mapping[str, Any],
) -> _Picked:
    # The baseline is the budget's own recipe, even where it failed in the sweep.
    params = {} if number == BASELINE_TRIAL else sweep.by_number[number].params
    recipe = transferred(plan, params, budget, corpus).replace(changes)
    record = {
        "trial": number,
        "roles": [role for at_place in roles.values() for role in at_place],
        "roles_by_diversity": roles,
        "budget": budget,
        "params": {name: recipe.flat()[name] for name in plan.distributions},
        "variant": recipe.variant,
    }
    return _Picked(number, _place_of(plan.folder.path, f"trial-{number:04d}-{budget}", recipe, corpus), recipe, record)


def _jobs(plan: Plan, corpus: Corpus, picked: Sequence[_Picked], seeds: range) -> list[Job]:
    protocols = tuple(name for name in usable_protocols(corpus) if name != "dlow")
    return [
        replace(
            plan.job(each.trial, {}),
            recipe=each.recipe,
            seed=seed,
            folder=plan.folder.shared / each.place / f"seed-{seed}",
            split="full",
            number=number,
            label=f"Trial {each.trial}, seed {seed}",
            params=each.record["params"] | {"seed": seed},
            rungs=(),
            protocols=protocols,
        )
        for number, (each, seed) in enumerate(product(picked, seeds))
    ]


def _place_of(sweep: Path, stem: str, recipe: Recipe, corpus: Corpus) -> str:
    """Give a confirmed point's folder below the sweep's: the one that has its recipe, or else a new one."""
    # Its name cannot be computed, because a release whose recipes had fewer fields gave it another hash.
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
