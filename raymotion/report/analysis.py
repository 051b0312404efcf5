"""What a sweep's trials say about the search itself."""

import warnings

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from raymotion.evaluation.point import Point
from raymotion.sweep.pareto import hypervolume, pareto_front
from raymotion.sweep.result import SweepResult

FEWEST_TRIALS = 5


def importances(sweep: SweepResult) -> dict[str, dict[str, float]]:
    """For each objective, each parameter's share of its variation under fANOVA. Empty with too few trials.

    It takes the scores at the first rung, if more trials have those than are complete.
    """
    complete = [(trial.params, trial.metrics) for trial in sweep.trials if trial.state == "complete"]
    short = [(trial.params, trial.first_rung) for trial in sweep.trials if trial.first_rung]
    scored = max(complete, short, key=len)
    if len(scored) < FEWEST_TRIALS:
        return {}
    seen = {name: [params[name] for params, _ in scored] for name in scored[0][0]}
    ranges = {name: _spanned(values) for name, values in seen.items() if len(set(values)) > 1}
    found = {}
    for objective in sweep.objectives:
        if ranges and len({metrics[objective] for _, metrics in scored}) > 1:
            study = optuna.create_study()
            for params, metrics in scored:
                varied = {name: params[name] for name in ranges}
                study.add_trial(
                    optuna.trial.create_trial(params=varied, distributions=ranges, value=metrics[objective])
                )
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
