"""The store: read the results of a sweep or a run from its folder.

This needs neither the data, the method nor torch, so `list` answers at once. `opening` adds what needs those.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from raymotion.evaluation.own_metrics import OwnMetric
from raymotion.limits import DEFAULT_SAMPLES
from raymotion.results.choice import Goal, recommend
from raymotion.results.confirmed import confirmed_points, picked_in
from raymotion.results.journal import Journal
from raymotion.results.outcome import JobResult
from raymotion.results.point import DIVERSITY_SETTINGS, Notes, mean_over_seeds, merged, middle
from raymotion.results.record import Results
from raymotion.results.trial import Trial, trial_folder
from raymotion.storage.formats import SWEEP
from raymotion.storage.migrations import Context
from raymotion.storage.run_folder import Manifest, RunFolder
from raymotion.storage.workspace import Workspace

FULL_RUN = "full split"
"""The role of a run that was trained on the validation split too."""


def read_sweep(folder: RunFolder, workspace: Workspace, paper_apd: float | None = None) -> Results:
    """Give the sweep as it stands, even while it runs. `paper_apd` replaces the stored one."""
    manifest = folder.stored()
    identity = manifest.identity
    if manifest.space is None:
        raise SWEEP.damaged(folder.path, KeyError("space"))
    goal = Goal.of(manifest if paper_apd is None else replace(manifest, paper_apd=paper_apd))
    journal = Journal(folder, context_of(manifest, workspace), read_only=True)
    trials = [_located(trial, folder.path / trial_folder(trial.number)) for trial in journal.trials()]
    picked = picked_in(folder.path, context_of(manifest, workspace, trials))
    return Results(
        name=folder.name,
        method=identity["method"],
        data=manifest.data,
        synthetic=bool(manifest.synthetic),
        fingerprint=identity["data"],
        budget=manifest.budget,
        samples=identity["samples"],
        folder=folder.path,
        objectives=dict(goal.objectives),
        constraints=dict(goal.constraints),
        reported=manifest.space["report"],
        reference=manifest.reference,
        trials=trials,
        tested=[point for home, own in picked.items() for point in confirmed_points(home, own, goal.constraints)],
        recommendation=recommend(trials, goal),
        unfinished=journal.unfinished(),
        planned=manifest.planned,
        is_searching=manifest.searching,
        is_grid="grid" in identity["space"],
        baseline_diversity=_baseline_diversity(identity["recipe"]),
        target=manifest.target,
        widened=manifest.widened,
        seed=identity["seed"],
        own_metrics=[OwnMetric(**fields) for fields in manifest.own_metrics],
        protocol=identity.get("protocol", "dlow"),
        outlier_floor=manifest.outlier_floor or 0.0,
        mlflow_pages=manifest.mlflow_pages,
    )


def read_run(folder: RunFolder, notes: Notes = ()) -> Results | None:
    """Give a run's results, whose points get the `notes`. None if it has not finished."""
    manifest = folder.stored()
    identity = manifest.identity
    result = next(filter(None, map(JobResult.load, folder.copies)), None)
    if result is None:
        return None
    points = result.described(
        name="run", folder=folder.path, seed=identity["seed"], notes=merged(*notes, result.code_note)
    )
    tested = []
    if identity["split"] == "full":  # Test scores choose nothing, so it is shown at the middle of its range.
        mean = mean_over_seeds([replace(middle(points), split="test")])
        tested = [replace(mean, roles=(FULL_RUN,), budget=manifest.budget)]
        points = []
    return Results(
        name=folder.name,
        method=identity["method"],
        data=manifest.data,
        synthetic=bool(manifest.synthetic),
        fingerprint=identity["data"],
        budget=manifest.budget or "its own",
        samples=DEFAULT_SAMPLES,
        kind="run",
        folder=folder.path,
        run_points=points,
        tested=tested,
        recommendation=recommend([], Goal(target=identity["recipe"].get("min_apd")), points),
        outlier_floor=result.outlier_floor,
    )


def context_of(manifest: Manifest, workspace: Workspace, trials: Sequence[Trial] = ()) -> Context:
    """Give what the migrations of a sweep's files may ask for."""

    @cache
    def corpus() -> Any:
        from raymotion.datasets.catalog import find_corpus

        return find_corpus(manifest.identity["data"], workspace)

    def notes_of(method: str, fields: Mapping[str, Any]) -> Notes:
        from raymotion.methods.registry import departures_of

        return departures_of(method, corpus().spec, fields) if corpus() else ()

    params = {trial.number: trial.params for trial in trials}
    return Context(
        identity=manifest.identity, recipe=manifest.identity["recipe"], trial_params=params, notes_of=notes_of
    )


def _located(trial: Trial, folder: Path) -> Trial:
    return replace(trial, points=[replace(point, folder=folder) for point in trial.points])


def _baseline_diversity(recipe: Mapping[str, Any]) -> float | None:
    if recipe.get("min_apd"):
        return None
    low, high = recipe.get("diversity_range") or (0.5, 2)
    return min(DIVERSITY_SETTINGS, key=lambda setting: abs(math.log(low * (high / low) ** setting)))
