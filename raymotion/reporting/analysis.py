"""What a sweep's trials say about the search itself."""

import warnings
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from scipy.stats import spearmanr

from raymotion.results.outcome import JobResult
from raymotion.results.pareto import hypervolume, pareto_front
from raymotion.results.point import Point
from raymotion.results.record import Results
from raymotion.results.trial import Trial, draws_front, trial_folder
from raymotion.settings import is_number
from raymotion.storage import LocalFolder

FEWEST_TRIALS = 5
FEWEST_FOR_A_TREND = 4
MOST_CURVES = 40
MOST_EPOCHS = 60
"""A page has no more loss curves of a sweep, and no more epochs of a curve."""

Scored = list[tuple[Trial, dict[str, float]]]


def importances(sweep: Results) -> dict[str, dict[str, float]]:
    """For each objective, each parameter's share of its variation under fANOVA. Empty with too few trials.

    It takes the scores at the first rung, if more trials have those than are complete.
    """
    scored = [(trial.params, metrics) for trial, metrics in max(_scored(sweep), key=len)]
    if len(scored) < FEWEST_TRIALS:
        return {}
    scored = [({name: _as_choice(value) for name, value in params.items()}, metrics) for params, metrics in scored]
    seen = {name: [params.get(name) for params, _ in scored] for name in _names(params for params, _ in scored)}
    ranges = {name: _spanned(values) for name, values in seen.items() if len(set(values)) > 1}
    found = {}
    for objective in sweep.objectives:
        if ranges and len({metrics[objective] for _, metrics in scored}) > 1:
            study = optuna.create_study()
            for params, metrics in scored:
                varied = {name: params.get(name) for name in ranges}
                study.add_trial(
                    optuna.trial.create_trial(params=varied, distributions=ranges, value=metrics[objective])
                )
            with warnings.catch_warnings(action="ignore"):
                evaluator = optuna.importance.FanovaImportanceEvaluator(n_trees=16, max_depth=6, seed=0)
                shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
            found[objective] = {name: float(share) for name, share in shares.items()}
    return found


def _scored(sweep: Results) -> tuple[Scored, Scored]:
    """Give the complete trials, and those with scores at the first rung. Those for another target do not compare."""
    trials = [trial for trial in sweep.trials if not (sweep.target and draws_front(trial.params))]
    complete = [(trial, trial.metrics) for trial in trials if trial.state == "complete"]
    return complete, [(trial, trial.first_rung.metrics) for trial in trials if trial.first_rung]


def _names(trials: Iterable[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for params in trials for name in params))


def _as_choice(value: Any) -> Any:
    return str(value) if isinstance(value, list) else value


def _spanned(values: list[object]) -> BaseDistribution:
    """Make the distribution that spans the values tried. The baseline may lie outside the space's ranges."""
    numbers = [value for value in values if isinstance(value, int | float) and not isinstance(value, bool)]
    if len(numbers) < len(values):
        return CategoricalDistribution(list(dict.fromkeys(values)))  # type: ignore[arg-type]
    return FloatDistribution(min(numbers), max(numbers), log=min(numbers) > 0)


def scores_by_parameter(sweep: Results) -> dict[str, Any]:
    """Give the `complete` and the `short` trials with their scores, and the `trends` of whichever are more.

    A trend is Spearman's correlation of a metric with a numeric parameter, and the chance of one as strong by luck.
    """
    complete, short = _scored(sweep)
    scored = max(complete, short, key=len)
    trends: dict[str, dict[str, list[float]]] = {}
    if len(scored) >= FEWEST_FOR_A_TREND:
        metrics = [name for name in scored[0][1] if all(name in own for _, own in scored)]
        for metric, name in product(metrics, _names(trial.params for trial, _ in scored)):
            values = [trial.params.get(name) for trial, _ in scored]
            scores = [own[metric] for _, own in scored]
            if all(map(is_number, values)) and min(len(set(values)), len(set(scores))) > 1:
                trends.setdefault(metric, {})[name] = [float(number) for number in spearmanr(values, scores)]

    def rows(some: Scored) -> list[dict[str, Any]]:
        return [{"trial": trial.number, "params": trial.params, "metrics": metrics} for trial, metrics in some]

    return {"complete": rows(complete), "short": rows(short), "trends": trends}


def loss_curves(sweep: Results) -> dict[str, dict[str, dict[str, list[float]]]]:
    """Give the `epochs` and `values` of each `STAGE/TERM`, by trial. Those on a front come first."""
    leading = {point.trial for point in sweep.leading_points}
    trials = sorted(sweep.trials, key=lambda trial: (trial.number not in leading, trial.state != "complete"))
    folders = {str(trial.number): sweep.folder / trial_folder(trial.number) for trial in trials[:MOST_CURVES]}
    curves: dict[str, dict[str, dict[str, list[float]]]] = {}
    for key, folder in ({"run": sweep.folder} if sweep.kind == "run" else folders).items():
        result = JobResult.load(LocalFolder(folder))
        stages = {stage: curve for stage, curve in result.curves.items() if curve} if result else {}
        for stage, curve in stages.items():
            kept = np.unique(np.linspace(0, len(curve) - 1, MOST_EPOCHS).round().astype(int)).tolist()
            for term in curve[-1]:
                epochs = [index + 1 for index in kept if term in curve[index]]
                values = [float(f"{curve[epoch - 1][term]:.4g}") for epoch in epochs]
                curves.setdefault(key, {})[f"{stage}/{term}"] = {"epochs": epochs, "values": values}
    return curves


def hypervolume_by_compute(sweep: Results) -> list[tuple[float, float]]:
    """Core-minutes spent, on stopped and failed trials too, and the hypervolume reached by then."""
    front: list[Point] = []
    curve = [(0.0, 0.0)]
    if sweep.run_points:
        curve.append((sweep.run_points[0].core_seconds / 60, sweep.hypervolume))
    for trial in sorted(sweep.trials, key=lambda trial: trial.finished_at):
        front = pareto_front([*front, *trial.points], sweep.objectives)
        spent = curve[-1][0] + trial.seconds * trial.cores / 60
        curve.append((spent, hypervolume(front, sweep.objectives, sweep.reference)))
    return curve
