"""What a sweep's trials say about the search itself."""

import warnings

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from raymotion.evaluation.point import Point
from raymotion.sweep.pareto import hypervolume, pareto_front
from raymotion.sweep.result import SweepResult

FEWEST_TRIALS = 5


def importances(sweep: SweepResult) -> dict[str, dict[str, float]]:
    """For each objective, each parameter's share of its variation under fANOVA. Empty with too few trials."""
    complete = [trial for trial in sweep.trials if trial.state == "complete"]
    if len(complete) < FEWEST_TRIALS:
        return {}
    seen = {name: [trial.params[name] for trial in complete] for name in complete[0].params}
    ranges = {name: _spanned(values) for name, values in seen.items() if len(set(values)) > 1}
    found = {}
    for objective in sweep.objectives:
        if ranges and len({trial.metrics[objective] for trial in complete}) > 1:
            study = optuna.create_study()
            for trial in complete:
                params = {name: trial.params[name] for name in ranges}
                value = trial.metrics[objective]
                study.add_trial(optuna.trial.create_trial(params=params, distributions=ranges, value=value))
            with warnings.catch_warnings(action="ignore"):
                evaluator = optuna.importance.FanovaImportanceEvaluator(n_trees=16, max_depth=6, seed=0)
                shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
            found[objective] = {name: float(share) for name, share in shares.items()}
    return found


def _spanned(values: list[object]) -> BaseDistribution:
    """Make the distribution that spans the values tried. The baseline may lie outside the space's ranges."""
    numbers = [value for value in values if isinstance(value, int | float) and not isinstance(value, bool)]
    if len(numbers) < len(values):
        return CategoricalDistribution(list(dict.fromkeys(values)))  # type: ignore[arg-type]
    return FloatDistribution(min(numbers), max(numbers), log=min(numbers) > 0)


def hypervolume_by_compute(sweep: SweepResult) -> list[tuple[float, float]]:
    """Core-minutes spent, on stopped and failed trials too, and the hypervolume reached by then."""
    front: list[Point] = []
    curve = [(0.0, 0.0)]
    for trial in sorted(sweep.trials, key=lambda trial: trial.finished_at):
        front = pareto_front([*front, *trial.points], sweep.objectives)
        spent = curve[-1][0] + trial.seconds * trial.cores / 60
        curve.append((spent, hypervolume(front, sweep.objectives, sweep.reference)))
    return curve
