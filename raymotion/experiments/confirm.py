"""`confirm`: retrain picked trials on the whole training split over several seeds, and score them on test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from raymotion.data.corpus import Corpus
from raymotion.errors import RunError, listed
from raymotion.evaluation.protocols import usable_protocols
from raymotion.experiments.lifecycle import Setup
from raymotion.methods import Recipe, Schedule
from raymotion.methods.recipe_file import read_recipe, recipe_text
from raymotion.methods.registry import PAPER_METHODS, display_name_of, make_recipe
from raymotion.reporting.front_plot import points_figure
from raymotion.reporting.notebook import Shown
from raymotion.reporting.presentation import present_sweep
from raymotion.reporting.score_tables import tested_table
from raymotion.reporting.table import Table
from raymotion.results.columns import point_json
from raymotion.results.confirmed import CONFIRMED, POINT_FILE, RECIPE_FILE, Picked, Roles, picked_in
from raymotion.results.opening import open_sweep
from raymotion.results.point import BASELINE, PAPERS_WEIGHTS, Notes, Point, merged, with_notes
from raymotion.results.record import Results
from raymotion.results.store import context_of
from raymotion.results.trial import BASELINE_TRIAL
from raymotion.search.plan import Plan
from raymotion.settings import assignments, changed_fields
from raymotion.storage.files import digest
from raymotion.storage.run_folder import sweeps_of
from raymotion.tracking.results import log_confirmed
from raymotion.training.job import Job

MOST_NAMED = 3
_SAME_METHOD = {*Schedule.model_fields, "precision", "compile", "sync_norm", "diversity_range", "min_apd"}
"""A sweep may set these fields and still be of the named method."""


@dataclass(frozen=True, repr=False)
class Confirmation(Shown):
    sweep: str
    method: str
    data: str
    synthetic: bool
    points: list[Point]
    report: Path
    table: Path
    """`confirmed.csv`, with every point of the sweep that was ever confirmed."""
    leak: str = ""
    """Says so if the data's held-out frames are also trained on."""

    def summary(self) -> str:
        data = with_notes(self.data, "synthetic data" if self.synthetic else "", self.leak)
        return f"{display_name_of(self.method)} on {data}, test split, dlow protocol: mean ± s.d. over seeds"

    def brief(self) -> Table:
        return tested_table([(display_name_of(self.method), point) for point in self.points], "dlow")

    def plot(self) -> "Figure":
        return points_figure({display_name_of(self.method): self.points}, self.summary())

    def as_json(self) -> dict[str, Any]:
        points = [point_json(point) | {"recipe": point.folder and point.folder / RECIPE_FILE} for point in self.points]
        return vars(self) | {"split": "test", "points": points}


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
        if name in plan.space.parameters and plan.space.parameters[name].relative:
            scaled = value * after[name] / swept[name]
            value = max(1, round(scaled)) if isinstance(after[name], int) else scaled
        changes[name] = value
    return target.replace(changes, f"--budget {budget}")


@dataclass(frozen=True)
class _Candidate:
    """A picked trial, ready to be trained."""

    picked: Picked
    recipe: Recipe
    folder_name: str
    """Its folder, below the sweep's."""


def confirm_sweep(
    setup: Setup, sweep: Results, roles: Mapping[int, Roles], seeds: range, budget: str, changes: Mapping[str, Any]
) -> Confirmation:
    """Train and score the trials that have `roles`. Failed seeds are raised once the others are reported."""
    corpus, workspace = setup.corpus, setup.workspace
    folder = sweeps_of(workspace).named(sweep.name)
    plan = Plan.stored(folder, workspace, corpus)
    setup = replace(setup, own_metrics=plan.own_metrics)
    candidates = [_candidate(plan, corpus, sweep, number, own, budget, changes) for number, own in roles.items()]
    jobs = _jobs(plan, corpus, candidates, seeds)
    for job in jobs:
        job.check(corpus, setup.compute.workers)
    setup.require_same_code(folder)

    with setup.open(sweeps_of(workspace), folder, plan.identity) as experiment:
        code = experiment.adopt_code()
        _store(candidates, plan, sweep)
        trial_names = listed([str(number) for number in roles], 20)
        seed_names = listed([str(seed) for seed in seeds], 20)
        experiment.log(f"Confirming {folder.name}, {budget} budget. Trials: {trial_names}. Seeds: {seed_names}.")
        results = experiment.run([replace(job, code=code) for job in jobs])
        sweep, _ = open_sweep(folder, workspace, corpus)
        present_sweep(sweep, corpus)
        done = [
            point for point in sweep.picked if point.folder in [folder.path / each.folder_name for each in candidates]
        ]
        for point in done:
            log_confirmed(point, sweep, folder.stored().id, corpus, workspace, experiment.log)

    failed = [f"{job.label}: {result.error}" for job, result in zip(jobs, results, strict=True) if result.error]
    if failed:
        raise RunError(
            f"{len(failed)} of {len(jobs)} runs failed, so their points have fewer seeds in {sweep.report}. {failed[0]}"
        )
    table = folder.path / "confirmed.csv"
    return Confirmation(sweep.name, sweep.method, corpus.name, corpus.synthetic, done, sweep.report, table, corpus.leak)


def _candidate(
    plan: Plan, corpus: Corpus, sweep: Results, number: int, roles: Roles, budget: str, changes: Mapping[str, Any]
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
    notes = merged(
        *(plan.init.notes if plan.init else ()),
        *recipe_notes(recipe, default, overrides, inherited),
        f"{budget} budget" if budget != plan.budget else "",
    )
    baseline = baseline_role(plan.method, is_overridden=bool(overrides or inherited or plan.init))
    picked = Picked(
        trial=number,
        roles={setting: [baseline if role == BASELINE else role for role in own] for setting, own in roles.items()},
        budget=budget,
        params={name: recipe.flat()[name] for name in (*plan.distributions, *params)},
        notes=notes,
        overrides=overrides,
    )
    return _Candidate(picked, recipe, _folder_of(plan.folder.path, f"trial-{number:04d}-{budget}", recipe, corpus))


def _store(candidates: Sequence[_Candidate], plan: Plan, sweep: Results) -> None:
    """Write each candidate's recipe and roles. Points that were confirmed before keep their rows."""
    found = picked_in(sweep.folder, context_of(plan.folder.stored(), plan.workspace, sweep.trials))
    earlier = {f"{CONFIRMED}/{folder.name}": picked for folder, picked in found.items()}
    records = dict(earlier)
    for each in candidates:
        records = {folder_name: picked.overtaken_by(each.picked) for folder_name, picked in records.items()}
    for each in candidates:
        records[each.folder_name] = each.picked.with_roles_of(records.get(each.folder_name, each.picked))
    for copy in plan.folder.copies:
        for each in candidates:
            (copy / each.folder_name).write(
                RECIPE_FILE, recipe_text(plan.method, each.picked.budget, each.recipe).encode()
            )
        for folder_name, picked in records.items():
            if picked != earlier.get(folder_name):
                (copy / folder_name).write(POINT_FILE, picked.dumps().encode())


def _jobs(plan: Plan, corpus: Corpus, candidates: Sequence[_Candidate], seeds: range) -> list[Job]:
    protocols = tuple(name for name in usable_protocols(corpus) if name != "dlow")
    return [
        replace(
            plan.job(each.picked.trial, {}),
            recipe=each.recipe,
            seed=seed,
            folder=plan.folder.shared / each.folder_name / f"seed-{seed}",
            split="full",
            number=number,
            label=f"Trial {each.picked.trial}, seed {seed}",
            params=each.picked.params | {"seed": seed},
            protocols=protocols,
            has_curves=False,
        )
        for number, (each, seed) in enumerate(product(candidates, seeds))
    ]


def _folder_of(sweep: Path, stem: str, recipe: Recipe, corpus: Corpus) -> str:
    """Give a confirmed point's folder below the sweep's: the one that has its recipe, or else a new one."""
    # Its name cannot be computed, because the hash changes when a recipe gains a field.
    for file in sweep.glob(f"{CONFIRMED}/{stem}-*/{RECIPE_FILE}"):
        if read_recipe(file).recipe_for(corpus.spec, str(file)) == recipe:
            return f"{CONFIRMED}/{file.parent.name}"
    return f"{CONFIRMED}/{stem}-{digest(recipe.flat())[:6]}"


def baseline_role(method: str, is_overridden: bool) -> str:
    """Name trial 0. It has the paper's weights only if there is a paper, and nothing was changed."""
    return PAPERS_WEIGHTS if method in PAPER_METHODS and not is_overridden else BASELINE


def method_changes(default: Recipe, recipe: Recipe) -> dict[str, Any]:
    """Give the fields in which `recipe` is another model than the default, and not only trained for another time."""
    changes = changed_fields(default.flat(), recipe.flat())
    return {name: value for name, value in changes.items() if name.rpartition(".")[2] not in _SAME_METHOD}


def recipe_notes(recipe: Recipe, default: Recipe, given: Mapping[str, Any], inherited: Mapping[str, Any]) -> Notes:
    """Describe a recipe by its departures, all that `confirm --set` has `given`, and a few that it has `inherited`."""
    unexplained = {name: value for name, value in inherited.items() if not _is_explained(name, recipe, default)}
    notes = assignments(unexplained)
    if len(notes) > MOST_NAMED:
        notes[MOST_NAMED:] = [f"{len(notes) - MOST_NAMED} more in its recipe"]
    return merged(*recipe.departures, *assignments(given), *notes)


def _is_explained(field: str, recipe: Recipe, default: Recipe) -> bool:
    """Tell whether the recipe's departures already speak of this field."""
    try:
        return recipe.replace({field: default.flat()[field]}).departures != recipe.departures
    except ValueError:  # The default value does not fit the other changes.
        return False
