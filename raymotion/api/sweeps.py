"""Search for a front, confirm its points, and report on it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raymotion.api.initial import WeightsSource
from raymotion.api.inputs import Data, Where, corpus_in, known_method, require_in_range
from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.datasets.catalog import DEMO
from raymotion.errors import InUseError, StorageError
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES
from raymotion.methods.recipe import checked_budget
from raymotion.methods.registry import code_of, make_recipe
from raymotion.provenance.history import require_unedited
from raymotion.signals import pausing_on_signals
from raymotion.storage.workspace import Workspace
from raymotion.training.preflight import preflight

if TYPE_CHECKING:
    from raymotion.confirmation.runner import Confirmation
    from raymotion.report.compare import Comparison
    from raymotion.scaling.forecast import Forecast
    from raymotion.sweep.plan import Plan
    from raymotion.sweep.result import SweepResult
    from raymotion.sweep.runner import SweepRunner


@dataclass(frozen=True, kw_only=True)
class SweepOptions:
    """The keywords of `run_sweep`, with their defaults."""

    budget: str = "quick"
    changes: Mapping[str, Any] | None = None
    space: Where = None
    start_from: Where = None
    init: Where = None
    trials: int | None = None
    seconds: float | None = None
    samples: int = DEFAULT_SAMPLES
    seed: int = 0
    name: str | None = None
    workers: int = 1
    gpus_per_worker: float | None = None
    cpus_per_worker: int = 1
    concurrent: int | None = None
    address: str | None = None
    verbose: bool = False
    allow_code_change: bool = False
    callbacks: Sequence[Any] = ()
    workspace: Where = None
    storage: Where = None


def run_sweep(method: str, data: Data = DEMO, **options: Any) -> "SweepResult":
    """Search hyperparameters for the Pareto front on the validation split. Calling it again resumes the sweep.

    Args:
        method, data, budget, seed, name, allow_code_change, workspace, storage: As in `train`.
        changes: Recipe fields to fix. They are not searched.
        space: A search space file, in place of the method's own; or `wide`, for its space of every weight.
        start_from: An earlier sweep of the method, by name or folder. Its best trials are tried first.
        init: Weights that every trial starts from, as in `train`.
        trials, seconds: Plan for this many trials in all, or for this long. With both, it pauses after the time.
        samples: Futures per window when a trial is scored.
        workers, gpus_per_worker, cpus_per_worker, address, verbose: As in `train`, for each trial.
        concurrent: The most trials at once. The default is all that fit.
        callbacks: `ray.tune.Callback` objects. They see each trial's hyperparameters as `trial.config`.

    Returns:
        The `recommended` point, the `trials` and their `points`, the numbers of the trials on the `front`, its
        `hypervolume`, and the `report`.

    Example:
        >>> raymotion.run_sweep("gsps", trials=4, callbacks=[MyCallback()]).front
    """
    given = SweepOptions(**options)
    plan, corpus, compute, weights_file = _prepare(method, data, given)
    code = code_of(plan.method)
    if not given.allow_code_change:
        require_unedited(plan.folder, code)  # Before anything is written, here or in MLflow.
    # A cluster's head may lack the workers' GPUs or packages, so only a local sweep is tried here.
    if plan.folder.manifest() is None and compute.cluster_address is None:
        preflight(plan.job(0, {}), corpus, compute.local_device())

    from raymotion.sweep.result import REPORT
    from raymotion.sweep.runner import open_sweep

    reference = plan.reference_point(corpus)
    with pausing_on_signals(), open_sweep(plan, corpus, reference) as runner:
        if plan.init and weights_file:
            plan.init.store(weights_file, plan.folder)
        runner.begin(plan.total(given.trials, given.seconds), given.seconds, code, given.allow_code_change)
        try:
            if runner.has_work:
                if (plan.folder.path / REPORT).exists():
                    _report(runner, corpus)  # It would otherwise say that the sweep is finished.
                runner.search(compute, given.seconds, given.callbacks)
        except StorageError:
            raise  # The report would meet the same full disk or absent bucket.
        except BaseException:
            _report(runner, corpus)
            raise
        return _report(runner, corpus)


def _report(runner: "SweepRunner", corpus: Corpus) -> "SweepResult":
    """Write the sweep's report as it stands, and attach it in MLflow."""
    from raymotion.report.presentation import present_sweep

    result = runner.result()
    runner.log_report(result, present_sweep(result, corpus))
    return result


def plan_sweep(method: str, data: Data = DEMO, **options: Any) -> "Forecast":
    """Estimate a sweep's time from a few steps, without running it.

    Args:
        method, data, options: As in `run_sweep`.

    Returns:
        The `parameters` to search, the `trials` still to run, and the `estimated_hours`.

    Example:
        >>> raymotion.plan_sweep("gsps", budget="paper", trials=40).estimated_hours
    """
    from raymotion.scaling.forecast import forecast

    given = SweepOptions(**options)
    plan, corpus, compute, _ = _prepare(method, data, given)
    return forecast(plan, corpus, compute, plan.total(given.trials, given.seconds), given.seconds)


def _prepare(method: str, data: Data, given: SweepOptions) -> tuple["Plan", Corpus, Compute, bytes]:
    """Check the options, and everything else that can be checked before Ray starts. The bytes are `init`'s file."""
    from raymotion.sweep.plan import Plan, paper_of

    require_in_range(trials=given.trials, time=given.seconds, samples=given.samples)
    method = known_method(method)
    workspace = Workspace.at(given.workspace, given.storage)
    compute = Compute(
        given.workers, given.gpus_per_worker, given.cpus_per_worker, given.address, given.concurrent, given.verbose
    ).checked()
    corpus = corpus_in(workspace, data)
    source = None if given.init is None else WeightsSource.open(given.init)
    plan = Plan.make(
        method,
        corpus,
        workspace,
        budget=given.budget,
        changes=given.changes or {},
        space=None if given.space is None else Path(given.space).expanduser(),
        name=given.name,
        seed=given.seed,
        samples=given.samples,
        default_recipe=source.recipe_from(method, make_recipe(method, given.budget, corpus.spec)) if source else None,
    )
    weights_file = b""
    if source:
        weights, weights_file = source.prepared(method, plan.recipe, corpus, workspace)
        plan = replace(plan, init=weights)
    if given.start_from is not None:
        from raymotion.sweep.warm_start import started_from

        plan = started_from(plan, given.start_from)
    paper_of(method)  # A mistake in it shows before any training.
    plan.job(0, {}).check(corpus, given.workers, searched=plan.distributions)
    return plan, corpus, compute, weights_file


def confirm(
    sweep: str | Path,
    *,
    picks: Sequence[str | int] = (),
    baseline: bool = True,
    seeds: int = 3,
    seed: int = 0,
    budget: str | None = None,
    changes: Mapping[str, Any] | None = None,
    workers: int = 1,
    gpus_per_worker: float | None = None,
    cpus_per_worker: int = 1,
    concurrent: int | None = None,
    address: str | None = None,
    verbose: bool = False,
    allow_code_change: bool = False,
    workspace: Where = None,
    storage: Where = None,
) -> "Confirmation":
    """Retrain members of a front on the whole training split, and score them on test.

    Args:
        sweep: A sweep's name or folder.
        picks: Each is `recommended`, `accurate`, `knee`, `diverse`, `natural`, `calibrated`, `all`, a trial's
            number, a point such as `3@0.75`, or a rule such as `best ade with apd>=5`. The default is `recommended` and
            a natural point; for a `quick` sweep it is `accurate`, `knee` and `diverse`.
        baseline: Confirm trial 0, the method's default recipe, too.
        seeds, seed: How many times each is trained, and the first seed.
        budget, changes: Another budget than the sweep's, and recipe fields to override.
        allow_code_change: Go on although the method's code has changed since the sweep last ran. The results say so.
        workers, gpus_per_worker, cpus_per_worker, concurrent, address, verbose, workspace, storage: As in `run_sweep`.

    Returns:
        The `points`, each with its scores' mean and spread over the seeds, and the `report`.

    Example:
        >>> raymotion.confirm("first", picks=["accurate"]).points[0].scores("dlow")["ade"]
    """
    from raymotion.confirmation.runner import confirm_sweep
    from raymotion.report.presentation import present_sweep
    from raymotion.sweep.stored import stored_result, stored_sweep

    require_in_range(seeds=seeds)
    compute = Compute(workers, gpus_per_worker, cpus_per_worker, address, concurrent, verbose).checked()
    plan, corpus = stored_sweep(sweep, Workspace.at(workspace, storage))
    confirming = confirm_sweep(
        plan,
        corpus,
        compute,
        picks=[picks] if isinstance(picks, str) else picks,
        baseline=baseline,
        seeds=range(seed, seed + seeds),
        budget=checked_budget(plan.budget if budget is None else budget),
        changes=changes or {},
        allow_code_change=allow_code_change,
    )
    with confirming as confirmation:
        present_sweep(stored_result(plan, corpus), corpus)
    return confirmation


def rebuild_report(sweep: str | Path, *, workspace: Where = None, storage: Where = None) -> "SweepResult":
    """Fetch a sweep from the storage, and rebuild its report and its MLflow records. Nothing is trained.

    Args:
        sweep, workspace, storage: As in `confirm`.

    Returns:
        The same as `run_sweep`.

    Example:
        >>> raymotion.rebuild_report("first", storage="s3://my-bucket/raymotion").report
    """
    from raymotion.confirmation.points import confirmed_points
    from raymotion.confirmation.runner import log_confirmed
    from raymotion.report.presentation import present_sweep
    from raymotion.sweep.runner import open_sweep
    from raymotion.sweep.stored import stored_result, stored_sweep

    plan, corpus = stored_sweep(sweep, Workspace.at(workspace, storage))
    result = stored_result(plan, corpus)
    try:
        with open_sweep(plan, corpus, result.reference) as runner:
            runner.wait_for_mlflow()  # The report links to its runs.
            result = _report(runner, corpus)
            for point in (point for point in confirmed_points(result) if point.roles):
                log_confirmed(point, plan, corpus, logging.getLogger(__name__).warning)
    except InUseError:  # A sweep that another driver is running keeps its own MLflow records.
        present_sweep(result, corpus)
    return result


def compare(
    sweeps: Sequence[str | Path],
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
    from raymotion.report.compare import compare_sweeps

    sweeps = [sweeps] if isinstance(sweeps, str) else sweeps
    folder = None if publish is None else Path(publish).expanduser()
    return compare_sweeps(sweeps, Workspace.at(workspace, storage), name, folder)
