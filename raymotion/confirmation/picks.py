"""Choose members of a front, by their validation scores alone."""

import operator
import re
from collections.abc import Sequence

import numpy as np

from raymotion.errors import InputError
from raymotion.evaluation.names import higher_is_better
from raymotion.sweep.pareto import BASELINE_TRIAL, Trial, costs
from raymotion.sweep.result import SweepResult

DEFAULT_PICKS = ("accurate", "knee", "diverse")
BASELINE_ROLE = "paper's weights"
_NAMED = {"accurate": "best ade", "diverse": "best apd"}
_METRIC = r"[a-z]\w*(?:/\w+(?:=\w+)?)?"
_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    ">": operator.gt,
    "<": operator.lt,
    "at least": operator.ge,
    "at most": operator.le,
}
_RULE = re.compile(rf"(best|min|max) ({_METRIC})(?: (?:with|where) (.+))?")
_CONDITION = re.compile(rf"({_METRIC}) ?({'|'.join(_COMPARISONS)}) ?([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")


def pick_trials(sweep: SweepResult, picks: Sequence[str | int], baseline: bool) -> dict[int, list[str]]:
    """The reasons for which each trial was picked, by its number."""
    roles: dict[int, list[str]] = {}
    for pick in picks:
        text = " ".join(str(pick).lower().split()).removeprefix("#")
        by_number = text.isascii() and text.isdigit()
        number = _numbered(sweep, int(text)) if by_number else _by_rule(sweep, text)
        roles.setdefault(number, []).append("picked" if by_number else text)
    if baseline:
        roles.setdefault(BASELINE_TRIAL, []).append(BASELINE_ROLE)
    return roles


def knee(front: Sequence[Trial], directions: dict[str, str]) -> Trial:
    """The member that bulges furthest beyond the plane through the front's ends, each objective scaled to its range."""
    points = costs([trial.metrics for trial in front], directions)
    scaled = (points - points.min(0)) / np.maximum(np.ptp(points, axis=0), 1e-12)
    # On a hollow front that would be an end, which the other picks have already.
    ends = scaled.min(1) == 0
    return front[int(np.argmin(scaled.sum(1) + (0 if ends.all() else len(directions) * ends)))]


def _numbered(sweep: SweepResult, number: int) -> int:
    if not any(trial.number == number and trial.state == "complete" for trial in sweep.trials):
        raise InputError(f"'{sweep.name}' has no complete trial {number}. Its front is {sweep.front}.")
    return number


def _by_rule(sweep: SweepResult, text: str) -> int:
    rule = _RULE.fullmatch(_NAMED.get(text, text))
    conditions = [_CONDITION.fullmatch(part) for part in re.split(r", ?| and ", rule[3])] if rule and rule[3] else []
    if text != "knee" and not (rule and all(conditions)):
        raise InputError(
            f"--pick '{text}': give accurate, knee, diverse, a trial's number, or a rule like 'best ade with apd>=5'."
        )
    front = [trial for trial in sweep.trials if trial.number in sweep.front]
    if not front:
        raise InputError(f"'{sweep.name}' has nothing to pick. {sweep.verdict()}")
    if rule is None:
        return knee(front, sweep.objectives).number

    def value(trial: Trial, metric: str) -> float:
        if metric not in trial.metrics:
            raise InputError(f"--pick '{text}': the sweep has no {metric}. Use one of: {', '.join(trial.metrics)}.")
        return trial.metrics[metric]

    for metric, comparison, bound in (condition.groups() for condition in conditions if condition):
        values = [value(trial, metric) for trial in front]
        front = [trial for trial in front if _COMPARISONS[comparison](value(trial, metric), float(bound))]
        if not front:
            raise InputError(
                f"--pick '{text}': no front member qualifies. {metric} runs from {min(values):.3f} to "
                f"{max(values):.3f}; relax the rule, or extend the sweep."
            )
    scores = {trial.number: value(trial, rule[2]) for trial in front}
    highest = rule[1] == "max" or (rule[1] == "best" and higher_is_better(rule[2]))
    return (max if highest else min)(scores, key=scores.__getitem__)
