"""`confirm`: retrain picked trials on the whole training split over several seeds, and score them on test."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from raymotion.cluster.batch import run_batch
from raymotion.cluster.resources import Compute
from raymotion.confirmation.labels import (
    BASELINE,
    baseline_role,
    method_changes,
    variant_of,
)
from raymotion.confirmation.picked import CONFIRMED, POINT_FILE, RECIPE_FILE, Picked, Roles
from raymotion.confirmation.picks import pick_points
from raymotion.confirmation.points import ConfirmedPoint, confirmed_points
from raymotion.data.corpus import Corpus
from raymotion.errors import RunError, listed
from raymotion.evaluation.point import join_variants, with_variant
from raymotion.evaluation.protocols import usable_protocols
from raymotion.files import digest
from raymotion.methods import Recipe
from raymotion.methods.recipe_file import read_recipe, recipe_text
from raymotion.methods.registry import code_of, make_recipe
from raymotion.provenance.history import adopt_code
from raymotion.settings import assignments, changed_fields
from raymotion.storage import LocalFolder
from raymotion.sweep.plan import Plan
from raymotion.sweep.result import SweepResult
from raymotion.sweep.stored import stored_result
from raymotion.sweep.trial import BASELINE_TRIAL
from raymotion.tracking.runs import SEEDS, MlflowCallback, prefixed
from raymotion.training.job import MODEL_FOLDER, Job
from raymotion.training.progress import ProgressBars
from raymotion.training.status_file import StatusFile


@dataclass(frozen=True)
class Confirmation:
    sweep: str
    data: str
    synthetic: bool
    points: list[ConfirmedPoint]
    report: Path
    table: Path
    """`confirmed.csv`, with every point of the sweep that was ever confirmed."""
    leak: str = ""
    """Says so if the data's held-out frames are also trained on."""

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"split": "test", "points": [point.as_json() for point in self.points]}


def transferred(plan: Plan, params: Mapping[str, Any], budget: str, corpus: Corpus) -> Recipe:
    """A trial's recipe at another budget. Relative parameters keep their ratio to the budget's own value."""
    if budget == plan.budget:
        return plan.recipe.replace(params)
    swept = plan.recipe.flat()
    before = make_recipe(plan.method, plan.budget, corpus.spec).flat()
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
class _Candidate:
    """A picked trial, ready to be trained."""

    picked: Picked
    recipe: Recipe
    place: str
    """Its folder, below the sweep's."""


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
    roles = pick_points(sweep, picks, baseline, plan.goal(corpus))
    candidates = [_candidate(plan, corpus, sweep, number, own, budget, changes) for number, own in roles.items()]
    jobs = _jobs(plan, corpus, candidates, seeds)
    for job in jobs:
        job.check(corpus, compute.workers)

    with folder.exclusive(), ProgressBars() as bars:
        code = adopt_code(folder, code_of(plan.method), allow_code_change, bars.say)
        jobs = [replace(job, code=code) for job in jobs]
        _store(candidates, plan, sweep)
        trial_names = listed([str(number) for number in roles], 20)
        seed_names = listed([str(seed) for seed in seeds], 20)
        bars.say(f"Confirming {folder.name}, {budget} budget. Trials: {trial_names}. Seeds: {seed_names}.")
        results = run_batch(jobs, [corpus], plan.workspace, compute, bars, StatusFile(folder.local))
        folder.sync(CONFIRMED)
        folders = [folder.path / each.place for each in candidates]
        done = [point for point in confirmed_points(sweep) if point.roles and point.folder in folders]
        table = folder.path / "confirmed.csv"
        yield Confirmation(folder.name, corpus.name, corpus.synthetic, done, sweep.report, table, corpus.leak)
        for point in done:
            log_confirmed(point, plan, corpus, bars.say)
    failed = [f"{job.label}: {result.error}" for job, result in zip(jobs, results, strict=True) if result.error]
    if failed:
        raise RunError(
            f"{len(failed)} of {len(jobs)} runs failed, so their points have fewer seeds in {sweep.report}. {failed[0]}"
        )


def _candidate(
    plan: Plan, corpus: Corpus, sweep: SweepResult, number: int, roles: Roles, budget: str, changes: Mapping[str, Any]
) -> _Candidate:
    # The baseline is the budget's own recipe, even where it failed in the sweep.
    params = {} if number == BASELINE_TRIAL else sweep.by_number[number].params
    as_swept = transferred(plan, params, budget, corpus)
    recipe = as_swept.replace(changes)
    overrides = changed_fields(as_swept.flat(), recipe.flat())

    # What a sampler chose needs no word. What the sweep fixed does, and so does a grid's ablation.
    default = make_recipe(plan.method, budget, corpus.spec)
    unsearched = transferred(plan, {}, budget, corpus)
    inherited = method_changes(default, unsearched)
    if plan.grid:
        inherited = changed_fields(unsearched.flat(), as_swept.flat()) | inherited
    inherited = {name: as_swept.flat()[name] for name in inherited if name not in overrides}
    variant = variant_of(recipe, default, overrides, inherited)
    if plan.init:
        variant = join_variants(plan.init.note, variant)
    if budget != plan.budget:
        variant = join_variants(variant, f"{budget} budget")

    baseline = baseline_role(plan.method, is_overridden=bool(overrides or inherited or plan.init))
    picked = Picked(
        trial=number,
        roles={place: [baseline if role == BASELINE else role for role in own] for place, own in roles.items()},
        budget=budget,
        params={name: recipe.flat()[name] for name in plan.distributions},
        variant=variant,
        overrides=overrides,
    )
    return _Candidate(picked, recipe, _place_of(plan.folder.path, f"trial-{number:04d}-{budget}", recipe, corpus))


def _store(candidates: Sequence[_Candidate], plan: Plan, sweep: SweepResult) -> None:
    """Write each candidate's recipe and roles. Points that were confirmed before keep their rows."""
    files = sweep.folder.glob(f"{CONFIRMED}/*/{POINT_FILE}")
    earlier = {f"{CONFIRMED}/{file.parent.name}": Picked.read(file.parent, sweep) for file in files}
    records = dict(earlier)
    for each in candidates:
        records = {place: picked.overtaken_by(each.picked) for place, picked in records.items()}
    for each in candidates:
        records[each.place] = each.picked.with_roles_of(records.get(each.place, each.picked))
    for copy in plan.folder.copies:
        for each in candidates:
            (copy / each.place).write(RECIPE_FILE, recipe_text(plan.method, each.picked.budget, each.recipe).encode())
        for place, picked in records.items():
            if picked != earlier.get(place):
                (copy / place).write(POINT_FILE, picked.dumps().encode())


def _jobs(plan: Plan, corpus: Corpus, candidates: Sequence[_Candidate], seeds: range) -> list[Job]:
    protocols = tuple(name for name in usable_protocols(corpus) if name != "dlow")
    return [
        replace(
            plan.job(each.picked.trial, {}),
            recipe=each.recipe,
            seed=seed,
            folder=plan.folder.shared / each.place / f"seed-{seed}",
            split="full",
            number=number,
            label=f"Trial {each.picked.trial}, seed {seed}",
            params=each.picked.params | {"seed": seed},
            protocols=protocols,
        )
        for number, (each, seed) in enumerate(product(candidates, seeds))
    ]


def _place_of(sweep: Path, stem: str, recipe: Recipe, corpus: Corpus) -> str:
    """Give a confirmed point's folder below the sweep's: the one that has its recipe, or else a new one."""
    # Its name cannot be computed, because a release whose recipes had fewer fields gave it another hash.
    for file in sweep.glob(f"{CONFIRMED}/{stem}-*/{RECIPE_FILE}"):
        if read_recipe(file).recipe_for(corpus.spec, str(file)) == recipe:
            return f"{CONFIRMED}/{file.parent.name}"
    return f"{CONFIRMED}/{stem}-{digest(recipe.flat())[:6]}"


def log_confirmed(point: ConfirmedPoint, plan: Plan, corpus: Corpus, say: Callable[[str], None]) -> None:
    """Log an MLflow run with the means, and for each seed a child with its model."""
    mean = point.mean()
    key = f"{(plan.folder.manifest() or {})['id']}-{point.folder.name}"
    if point.diversity is not None:
        key += f"-at-{point.diversity:g}"
    name = with_variant(f"{point.sweep} {mean.label} confirmed", ", ".join(assignments(point.overrides)))
    tags = {
        "kind": "confirmed",
        "method": point.method,
        "split": "test",
        "sweep": point.sweep,
        "roles": mean.name,
        "variant": point.variant,
    }
    recipe = read_recipe(point.recipe).recipe_for(corpus.spec, str(point.recipe))
    params = {"budget": point.budget, "diversity": point.diversity}
    with MlflowCallback(plan.workspace, corpus, say, key, name, tags, SEEDS) as mlflow:
        mlflow.start(recipe.flat() | params)
        mlflow.tag(None, {"seeds": len(point.seeds), "failed_seeds": len(point.failures or {})})
        step = len(point.seeds)  # More seeds later give a newer value.
        mlflow.log(step, prefixed("test", mean.metrics) | prefixed("test_std", mean.spread))
        mlflow.attach(None, point.recipe)
        for seed, result in point.outcomes.items():
            folder = LocalFolder(point.run(seed))
            job = Job(point.method, recipe, seed, folder, plan.workspace.stages, "full", number=seed, params=params)
            mlflow.on_job_end(job, replace(result, points=[result.at(point.diversity)]))
            mlflow.log_model(seed, point.run(seed) / MODEL_FOLDER)
