"""`sweep --from`: begin with what an earlier sweep of the same method has learned."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from raymotion.errors import InputError
from raymotion.results.journal import Journal
from raymotion.results.opening import find_sweep, open_sweep
from raymotion.results.trial import BASELINE_TRIAL, TrialHistory
from raymotion.search.halving import expected_scores
from raymotion.search.plan import Plan
from raymotion.search.ranges import nearest
from raymotion.settings import is_number


def started_from(plan: Plan, sweep: str | Path) -> Plan:
    """Give `plan` the earlier sweep's trials. They are stored with it, so that it resumes without that sweep."""
    folder, home = find_sweep(sweep, plan.workspace)
    results, corpus = open_sweep(folder, home)
    source = Plan.stored(folder, home, corpus)
    name = source.folder.name
    if plan.source == name:
        return plan
    if source.method != plan.method:
        raise InputError(f"--from {name} is a sweep of {source.method}, not of {plan.method}. Name another.")
    if plan.grid:
        raise InputError("A grid tries every combination, so it has no use for --from. Leave that out.")

    histories = source.searched(Journal(folder, read_only=True).histories)
    utility = source.utility(results.reference)
    expected = expected_scores(histories, utility)
    if BASELINE_TRIAL not in expected or len(expected) < 2:
        raise InputError(f"--from {name} needs scores of its trial 0 and of another trial. Let that sweep go on first.")

    recommended = results.recommendation and results.recommendation.point.trial
    order = utility.ranking({number: scores for number, scores in expected.items() if number != BASELINE_TRIAL})
    order.sort(key=lambda number: (number != recommended, histories[number].state != "complete"))
    earlier = [
        {"params": _carried_over(histories[number], source, plan), "points": utility.stored(expected[number])}
        for number in [BASELINE_TRIAL, *order]
    ]
    return replace(plan, source=name, earlier=earlier)


def _carried_over(history: TrialHistory, source: Plan, plan: Plan) -> dict[str, Any]:
    """Give a trial's hyperparameters in another sweep. Relative ones keep their ratio to the recipe's own value."""
    params = {}
    for name, values in plan.distributions.items():
        own = plan.baseline[name]
        value = history.params.get(name, own)
        before = source.baseline.get(name)
        if plan.space.parameters[name].relative and is_number(before) and before:
            value = own * value / before
        params[name] = nearest(values, round(value) if isinstance(own, int) and is_number(own) else value)
    return plan.completed(params)
