"""Search for a front, confirm its points, and report on it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from raymotion.api.inputs import Data, Where, corpus_in, known_method, require_positive
from raymotion.cluster.resources import Compute
from raymotion.data.catalog import DEMO
from raymotion.data.corpus import Corpus
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES
from raymotion.methods.recipe import checked_budget
from raymotion.storage.workspace import Workspace

if TYPE_CHECKING:
    from raymotion.sweep.compare import Comparison
    from raymotion.sweep.confirm import Confirmation
    from raymotion.sweep.dry_run import Forecast
    from raymotion.sweep.plan import Plan
    from raymotion.sweep.result import SweepResult


class SweepOptions(TypedDict, total=False):
    """The options of the `sweep` command, with its defaults. `seconds` is `--time`, and `changes` is `--set`."""

    budget: str
    changes: Mapping[str, Any] | None
    space: Where
    trials: int | None
    seconds: float | None
    samples: int
    seed: int
    name: str | None
    workers: int
    gpus_per_worker: float | None
    cpus_per_worker: int
    concurrent: int | None
    address: str | None
    workspace: Where
    storage: Where


def run_sweep(method: str, data: Data = DEMO, **options: Unpack[SweepOptions]) -> "SweepResult":
    """Search until the sweep has `trials` in all, or for `seconds`. Fields in `changes` are fixed, not searched."""
    prepared = _prepare(method, data, **options)

    from raymotion.sweep.driver import drive

    return drive(*prepared)


def plan_sweep(method: str, data: Data = DEMO, **options: Unpack[SweepOptions]) -> "Forecast":
    """What `run_sweep` would do with the same arguments, and how long it may take, from a short measurement."""
    from raymotion.sweep.dry_run import forecast

    return forecast(*_prepare(method, data, **options))


def _prepare(
    method: str,
    data: Data,
    *,
    budget: str = "quick",
    changes: Mapping[str, Any] | None = None,
    space: Where = None,
    trials: int | None = None,
    seconds: float | None = None,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    name: str | None = None,
    workers: int = 1,
    gpus_per_worker: float | None = None,
    cpus_per_worker: int = 1,
    concurrent: int | None = None,
    address: str | None = None,
    workspace: Where = None,
    storage: Where = None,
) -> tuple["Plan", Corpus, Compute, int | None, float | None]:
    from raymotion.sweep.plan import Plan

    require_positive(trials=trials, time=seconds, samples=samples)
    method, compute = known_method(method), Compute(workers, gpus_per_worker, cpus_per_worker, address, concurrent)
    compute.check_before_ray()
    place = Workspace.at(workspace, storage)
    corpus = corpus_in(place, data)
    plan = Plan.make(
        method,
        corpus,
        place,
        budget=budget,
        changes=changes or {},
        space=None if space is None else Path(space).expanduser(),
        name=name,
        seed=seed,
        samples=samples,
    )
    plan.job(0, {}).check(corpus, workers)
    return plan, corpus, compute, trials or (None if seconds else plan.space.trials), seconds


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
    workspace: Where = None,
    storage: Where = None,
) -> "Confirmation":
    """Retrain `picks` on the whole training split with `seeds` seeds from `seed` on, and score them on test.

    A pick is `accurate`, `knee`, `diverse`, a trial's number, or a rule such as `best ade with apd>=5`.
    """
    from raymotion.sweep.confirm import confirm_sweep
    from raymotion.sweep.picks import DEFAULT_PICKS
    from raymotion.sweep.stored import stored_sweep

    require_positive(seeds=seeds)
    compute = Compute(workers, gpus_per_worker, cpus_per_worker, address, concurrent)
    compute.check_before_ray()
    plan, corpus = stored_sweep(sweep, Workspace.at(workspace, storage))
    return confirm_sweep(
        plan,
        corpus,
        compute,
        picks=[picks] if isinstance(picks, str) else picks or DEFAULT_PICKS,
        baseline=baseline,
        seeds=range(seed, seed + seeds),
        budget=checked_budget(plan.budget if budget is None else budget),
        changes=changes or {},
    )


def rebuild_report(sweep: str | Path, *, workspace: Where = None, storage: Where = None) -> "SweepResult":
    """Fetch a sweep from the storage, and rebuild its report and its MLflow records. Nothing is trained."""
    from raymotion.sweep.driver import rebuild
    from raymotion.sweep.stored import stored_sweep

    return rebuild(*stored_sweep(sweep, Workspace.at(workspace, storage)))


def compare(
    sweeps: Sequence[str | Path],
    *,
    name: str | None = None,
    publish: Where = None,
    workspace: Where = None,
    storage: Where = None,
) -> "Comparison":
    """Overlay fronts in one report. The folder `publish` gets the tables, pictures, trials and recipes alone."""
    from raymotion.sweep.compare import compare_sweeps

    sweeps = [sweeps] if isinstance(sweeps, str) else sweeps
    folder = None if publish is None else Path(publish).expanduser()
    return compare_sweeps(sweeps, Workspace.at(workspace, storage), name, folder)
