"""`confirm`: retrain picked trials on the whole training split over several seeds, and score them on test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.errors import RunError
from raymotion.evaluation.protocols import usable_protocols
from raymotion.files import digest
from raymotion.methods import Recipe
from raymotion.methods.recipe_file import recipe_text
from raymotion.methods.registry import make_recipe
from raymotion.sweep.confirm_records import record_confirmed
from raymotion.sweep.confirmed import CONFIRMED, POINT, POINT_FILE, RECIPE_FILE, ConfirmedPoint, confirmed_points
from raymotion.sweep.picks import pick_trials
from raymotion.sweep.plan import Plan
from raymotion.sweep.presentation import present_sweep
from raymotion.sweep.pruner import BASELINE_TRIAL
from raymotion.sweep.stored import stored_result
from raymotion.tracking.recorder import recording
from raymotion.training.batch import run_batch
from raymotion.training.dispatch import Failure, Order
from raymotion.training.job import Job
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
    *,
    picks: Sequence[str | int],
    baseline: bool,
    seeds: range,
    budget: str,
    changes: Mapping[str, Any],
) -> Confirmation:
    work, sweep = plan.folder, stored_result(plan, corpus)
    params = {trial.number: trial.params for trial in sweep.trials}
    params[BASELINE_TRIAL] = {}  # It is the budget's own recipe, even where it failed in the sweep.
    protocols = tuple(name for name in usable_protocols(corpus) if name != "dlow")
    points: dict[str, tuple[Recipe, dict[str, Any]]] = {}
    orders: list[Order] = []
    for number, roles in pick_trials(sweep, picks, baseline).items():
        recipe = transferred(plan, params[number], budget, corpus).replace(changes)
        place = f"{CONFIRMED}/trial-{number:04d}-{budget}-{digest(recipe.flat())[:6]}"
        values = {name: recipe.flat()[name] for name in plan.distributions}
        points[place] = recipe, {"trial": number, "roles": roles, "budget": budget, "params": values}
        for seed in seeds:
            job = Job(
                plan.method,
                recipe,
                seed,
                work.shared / place / f"seed-{seed}",
                plan.workspace.stages,
                "full",
                plan.samples,
                reported=(*plan.space.watched, *plan.space.report),
                protocols=protocols,
                showcase=True,
            )
            job.check(corpus, compute.workers)
            orders.append(Order(len(orders), f"Trial {number}, seed {seed}", job))

    with work.exclusive(), ProgressBars() as display:
        for place, (recipe, point) in points.items():
            for side in work.copies:
                (side / place).write(RECIPE_FILE, recipe_text(plan.method, budget, recipe).encode())
                (side / place).write(POINT_FILE, POINT.dumps(point).encode())
        display.say(f"Confirming {len(points)} trials of {work.name} over {len(seeds)} seeds, {budget} budget.")
        results = run_batch(orders, [corpus], plan.workspace, compute, display)
        work.sync(CONFIRMED)
        present_sweep(sweep, corpus)
        done = [point for point in confirmed_points(sweep) if point.folder.relative_to(work.path).as_posix() in points]
        with recording(plan.workspace, corpus.label, display.say) as recorder:
            record_confirmed(recorder, (work.manifest() or {})["id"], done, corpus)
    if failed := [(orders[number], result) for number, result in results.items() if isinstance(result, Failure)]:
        raise RunError(
            f"{len(failed)} of {len(orders)} runs failed, so their points have fewer seeds in {sweep.report}. "
            f"{failed[0][0].label}: {failed[0][1].error}"
        )
    return Confirmation(work.name, corpus.name, corpus.synthetic, done, sweep.report, work.path / "confirmed.csv")
