"""Search for a front, confirm its points, and report on it."""

import inspect
import logging
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raymotion.api.inputs import MethodName, Where, as_path, location_of, require_in_range, setup_for
from raymotion.datasets.catalog import DEMO
from raymotion.evaluation.protocols import protocol_named
from raymotion.execution.options import Compute, with_compute_options
from raymotion.execution.resources import checked_compute
from raymotion.experiments.inputs import Data, WeightsSource
from raymotion.limits import DEFAULT_SAMPLES
from raymotion.methods.recipe import checked_budget
from raymotion.methods.registry import make_recipe
from raymotion.results.papers import paper_of
from raymotion.storage.workspace import Workspace

if TYPE_CHECKING:
    from raymotion.experiments.confirm import Confirmation
    from raymotion.experiments.lifecycle import Setup
    from raymotion.reporting.compare import Comparison
    from raymotion.reporting.shown_sweep import SweepResult
    from raymotion.results.record import Results
    from raymotion.scaling.forecast import Forecast
    from raymotion.search.plan import Plan

logger = logging.getLogger(__name__)


@with_compute_options
def run_sweep(
    method: MethodName,
    data: Data = DEMO,
    *,
    budget: str = "quick",
    min_apd: float | None = None,
    protocol: str | None = None,
    changes: Mapping[str, Any] | None = None,
    space: Where | Mapping[str, Any] = None,
    start_from: Where = None,
    init: Where = None,
    trials: int | None = None,
    seconds: float | None = None,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    name: str | None = None,
    compute: Compute,
    allow_code_change: bool = False,
    callbacks: Sequence[Any] = (),
    workspace: Where = None,
    storage: Where = None,
) -> "SweepResult":
    """Search for the most accurate model at an APD, and its Pareto front, on the validation split. It resumes.

    Args:
        method, data, budget, seed, name, allow_code_change, workspace, storage: As in `train`.
        min_apd: Find the most accurate natural model with at least this APD. The default is the APD of the method's
            paper on this benchmark, or else the nearest neighbour's. 0 searches the diversity weights instead.
        protocol: Score the trials as `gsps` or `divsamp` does, and not as `dlow`.
        changes: Recipe fields to fix. They are not searched.
        space: A search space, as a file or a dictionary; `wide`, for the method's space of every weight; or one of
            its ablations `beta`, `alpha`, `k` and `losses`.
        start_from: An earlier sweep of the method, by name or folder. Its best trials are tried first.
        init: Weights that every trial starts from, as in `train`.
        trials, seconds: Plan for this many trials in all, or for this long. With both, it pauses after the time.
        samples: Futures per window when a trial is scored.
        workers, gpus_per_worker, cpus_per_worker, concurrent, address, verbose, executor: As in `train`.
        callbacks: `ray.tune.Callback` objects. They see each trial's hyperparameters as `trial.config`.

    Returns:
        The `recommended` point, the `trials` and their `points`, the numbers of the trials on the `front`, its
        `hypervolume`, and the `report`.

    Example:
        >>> raymotion.run_sweep("gsps", trials=4, callbacks=[MyCallback()]).front
    """
    from raymotion.experiments.sweep import run_search
    from raymotion.reporting.shown_sweep import SweepResult

    require_in_range(trials=trials, time=seconds, samples=samples)
    setup = setup_for(method, data, compute, allow_code_change, workspace, storage)
    plan, weights_file = _planned(
        setup, budget, changes, space, start_from, init, samples, seed, name, min_apd, protocol
    )
    return SweepResult.of(run_search(setup, plan, trials, seconds, weights_file, callbacks))


def plan_sweep(method: MethodName, data: Data = DEMO, **options: Any) -> "Forecast":
    """Estimate a sweep's time from a few steps, without running it.

    Args:
        method, data, budget, min_apd, protocol, changes, space, start_from, init, trials, seconds: As in `run_sweep`.
        samples, seed, name, allow_code_change, callbacks, workspace, storage: Likewise.
        workers, gpus_per_worker, cpus_per_worker, concurrent, address, verbose, executor: As in `train`.

    Returns:
        The `parameters` to search, the `trials` still to run, and the `estimated_hours`.

    Example:
        >>> raymotion.plan_sweep("gsps", budget="paper", trials=40).estimated_hours
    """
    from raymotion.scaling.forecast import forecast

    bound = inspect.signature(run_sweep).bind(method, data, **options)
    bound.apply_defaults()
    given = bound.arguments
    require_in_range(trials=given["trials"], time=given["seconds"], samples=given["samples"])
    compute = Compute(**{each.name: given[each.name] for each in fields(Compute)})
    setup = setup_for(method, data, compute, False, given["workspace"], given["storage"])
    of_plan = ("budget", "changes", "space", "start_from", "init", "samples", "seed", "name", "min_apd", "protocol")
    plan, _ = _planned(setup, **{name: given[name] for name in of_plan})
    return forecast(plan, setup.corpus, compute, plan.total(given["trials"], given["seconds"]), given["seconds"])


plan_sweep.__signature__ = inspect.signature(run_sweep).replace(return_annotation="Forecast")  # type: ignore[attr-defined]


def _planned(
    setup: "Setup",
    budget: str,
    changes: Mapping[str, Any] | None,
    space: Where | Mapping[str, Any],
    start_from: Where,
    init: Where,
    samples: int,
    seed: int,
    name: str | None,
    min_apd: float | None,
    protocol: str | None,
) -> tuple["Plan", bytes]:
    """Make a sweep's plan, and check all that can be checked before Ray starts. The bytes are `init`'s file."""
    from raymotion.search.plan import Plan
    from raymotion.search.warm_start import started_from

    method, corpus = setup.method, setup.corpus
    source = None if init is None else WeightsSource.open(init)
    plan = Plan.make(
        method,
        corpus,
        setup.workspace,
        budget=budget,
        changes=changes or {},
        space=space if isinstance(space, Mapping) else as_path(space),
        name=name,
        seed=seed,
        samples=samples,
        default_recipe=source.recipe_from(method, make_recipe(method, budget, corpus.spec)) if source else None,
        min_apd=min_apd,
        protocol=protocol and protocol_named(protocol).name,
    )
    weights_file = b""
    if source:
        weights, weights_file = source.prepared(method, plan.recipe, corpus, setup.workspace)
        plan = replace(plan, init=weights)
    if start_from is not None:
        plan = started_from(plan, start_from)
    if refused := plan.refused_combination():
        logger.warning(f"No recipe accepts {refused}. Trials that draw both will fail; `when` keeps them apart.")
    paper_of(method)  # A mistake in it shows before any training.
    plan.job(0, {}).check(corpus, setup.compute.workers, searched=plan.distributions)
    return plan, weights_file


@with_compute_options
def confirm(
    sweep: "str | Path | Results",
    *,
    picks: Sequence[str | int] = (),
    baseline: bool = True,
    seeds: int = 3,
    seed: int = 0,
    budget: str | None = None,
    changes: Mapping[str, Any] | None = None,
    compute: Compute,
    allow_code_change: bool = False,
    workspace: Where = None,
    storage: Where = None,
) -> "Confirmation":
    """Retrain members of a front on the whole training split, and score them on test.

    Args:
        sweep: A sweep's name, its folder, or what `run_sweep` returned.
        picks: Each is `recommended`, `accurate`, `knee`, `diverse`, `natural`, `calibrated`, `all`, a trial's
            number, a point such as `3@0.75`, or a rule such as `best ade with apd>=5`. The default is `recommended` and
            a natural point; for a `quick` sweep it is `accurate`, `knee` and `diverse`.
        baseline: Confirm trial 0, the method's default recipe, too.
        seeds, seed: How many times each is trained, and the first seed.
        budget, changes: Another budget than the sweep's, and recipe fields to override.
        allow_code_change: Go on although the method's code has changed since the sweep last ran. The results say so.
        workers, gpus_per_worker, cpus_per_worker, concurrent, address, verbose, executor: As in `train`.
        workspace, storage: As in `load_data`.

    Returns:
        The `points`, each with its scores' mean and spread over the seeds, and the `report`.

    Example:
        >>> raymotion.confirm("first", picks=["accurate"]).points[0].scores("dlow")["ade"]
    """
    from raymotion.experiments.confirm import confirm_sweep
    from raymotion.experiments.lifecycle import Setup
    from raymotion.results.opening import find_sweep, open_sweep
    from raymotion.results.picks import pick_points

    require_in_range(seeds=seeds)
    checked_compute(compute)
    folder, home = find_sweep(location_of(sweep), Workspace.at(workspace, storage))
    results, corpus = open_sweep(folder, home)
    budget = checked_budget(results.budget if budget is None else budget)
    roles = pick_points(results, [picks] if isinstance(picks, str) else picks, baseline)
    setup = Setup(results.method, corpus, home, compute, allow_code_change)
    return confirm_sweep(setup, results, roles, range(seed, seed + seeds), budget, changes or {})


def rebuild_report(sweep: "str | Path | Results", *, workspace: Where = None, storage: Where = None) -> "SweepResult":
    """Fetch a sweep from the storage, and rebuild its report and its MLflow records. Nothing is trained.

    Args:
        sweep, workspace, storage: As in `confirm`.

    Returns:
        The same as `run_sweep`.

    Example:
        >>> raymotion.rebuild_report("first", storage="s3://my-bucket/raymotion").report
    """
    from raymotion.experiments.sweep import rebuild
    from raymotion.reporting.shown_sweep import SweepResult
    from raymotion.results.opening import find_sweep

    return SweepResult.of(rebuild(*find_sweep(location_of(sweep), Workspace.at(workspace, storage))))


def compare(
    sweeps: Sequence["str | Path | Results"],
    *,
    name: str | None = None,
    publish: Where = None,
    workspace: Where = None,
    storage: Where = None,
) -> "Comparison":
    """Overlay the fronts of several sweeps and runs in one report, and name the best.

    Args:
        sweeps: Names or folders of sweeps and runs on the same data, and names that `evaluate` recorded scores under.
        name, workspace, storage: As in `train`.
        publish: A folder to add the tables, pictures, trials and recipes to, without motions or weights.

    Returns:
        The `verdict`, `sweeps`, `report` and other `files`, and the paired `differences` between confirmed points.

    Example:
        >>> raymotion.compare(["gsps", "dlow"]).report
    """
    from raymotion.reporting.compare import compare_sweeps

    sweeps = [sweeps] if isinstance(sweeps, str) else sweeps
    return compare_sweeps(list(map(location_of, sweeps)), Workspace.at(workspace, storage), name, as_path(publish))
