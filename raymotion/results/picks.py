"""Choose members of a front, by their validation scores alone."""

import operator
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raymotion.errors import InputError
from raymotion.evaluation.names import higher_is_better
from raymotion.limits import NATURAL
from raymotion.results.choice import USUAL_OBJECTIVES, Goal, choose
from raymotion.results.confirmed import BY_NUMBER, Roles
from raymotion.results.pareto import costs
from raymotion.results.point import BASELINE, Point, middle
from raymotion.results.record import Results, why_no_front
from raymotion.results.trial import BASELINE_TRIAL

ALL = "all"
"""Picks every complete trial, as an ablation needs."""
DEFAULT_PICKS = ("accurate", "knee", "diverse")
_DIVERSE_AND_NATURAL = Goal(margin=0, tie=0.05)
"""More diversity may cost 5% of the best ADE."""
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
_POINT = re.compile(r"(?P<trial>\d+)(?: ?@ ?(?P<setting>\d*\.?\d+))?", re.ASCII)
_RULE = re.compile(rf"(best|min|max) ({_METRIC})(?: (?:with|where) (.+))?")
_CONDITION = re.compile(rf"({_METRIC}) ?({'|'.join(_COMPARISONS)}) ?([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")


def pick_points(sweep: Results, picks: Sequence[str | int], baseline: bool) -> dict[int, Roles]:
    """Give the reasons for each pick, by trial and then by setting in its diversity range.

    With no `picks`, a `quick` sweep gives the ends and the knee of its front. A longer one gives the recommended point,
    and the best natural one of its trial, or else of the sweep. A target, or other objectives, give the
    recommended point.
    """
    if not picks and (sweep.target or sweep.objectives != USUAL_OBJECTIVES):
        picks = ["recommended"]
    elif not picks and sweep.budget == "quick":
        picks = DEFAULT_PICKS
    has_range = sweep.baseline_diversity is not None and any(point.diversity is not None for point in sweep.points)
    if ALL in picks:
        suffix = f"@{sweep.baseline_diversity:g}" if has_range else ""
        every_trial = [f"{trial.number}{suffix}" for trial in sweep.trials if trial.state == "complete"]
        picks = [*(pick for pick in picks if pick != ALL), *every_trial]
    chosen = [_pick(sweep, pick) for pick in picks or ["recommended"]]
    natural = [point for point in sweep.points if point.feasible and point.is_natural]
    if not picks and natural:
        of_same_trial = [point for point in natural if point.trial == chosen[0].trial]
        chosen.append(replace(choose(of_same_trial or natural, _DIVERSE_AND_NATURAL)[0], roles=("natural",)))
    if baseline:
        setting = sweep.baseline_diversity if has_range else None
        chosen.append(Point({}, setting, BASELINE_TRIAL, roles=(BASELINE,)))

    roles: dict[int, Roles] = {}
    for point in chosen:
        assert point.trial is not None
        roles.setdefault(point.trial, {}).setdefault(point.diversity, []).extend(point.roles)
    return roles


def _pick(sweep: Results, pick: str | int) -> Point:
    """Find the point that one `--pick` means, and name it by its role."""
    text = " ".join(str(pick).lower().split()).removeprefix("#")
    numbered = _POINT.fullmatch(text)
    if numbered:
        return replace(_named(sweep, int(numbered["trial"]), numbered["setting"]), roles=(BY_NUMBER,))
    return replace(_by_rule(sweep, text), roles=(text,))


def _natural_points(sweep: Results, pick: str) -> list[Point]:
    natural = [point for point in sweep.points if point.feasible and point.is_natural]
    if not natural:
        measured = [
            point.metrics["pose_outliers"]
            for point in sweep.points
            if point.feasible and "pose_outliers" in point.metrics
        ]
        cause = (
            f"the least is {min(measured):.1f}%. Try --set weights.pose_pull=100"
            if measured
            else "none has that metric"
        )
        raise InputError(f"--pick {pick} needs a feasible point with at most {NATURAL:g}% pose_outliers, and {cause}.")
    return natural


def best_calibrated(sweep: Results) -> Point:
    """Give the natural point with the best energy score, whether or not it is on the front."""
    scored = [point for point in _natural_points(sweep, "calibrated") if "energy" in point.metrics]
    if not scored:
        raise InputError(f"No natural point of '{sweep.name}' has an energy score. Extend it, or pick another point.")
    return min(scored, key=lambda point: point.metrics["energy"])


def knee(front: Sequence[Point], directions: dict[str, str]) -> Point:
    """The member that bulges furthest beyond the plane through the front's ends, each objective scaled to its range."""
    values = costs([point.metrics for point in front], directions)
    scaled = (values - values.min(0)) / np.maximum(np.ptp(values, axis=0), 1e-12)
    # On a hollow front that would be an end, which the other picks have already.
    ends = scaled.min(1) == 0
    distances = scaled.sum(1)
    if not ends.all():
        distances[ends] = np.inf
    return front[int(np.argmin(distances))]


def _named(sweep: Results, number: int, setting: str | None) -> Point:
    if number not in sweep.by_number or sweep.by_number[number].state != "complete":
        raise InputError(f"'{sweep.name}' has no complete trial {number}. Its front is {sweep.front}.")
    points = sweep.by_number[number].points
    if setting is None:
        return middle(points)
    for point in points:
        if point.diversity == float(setting):
            return point
    raise InputError(f"Trial {number} has no point at {setting}. Pick one of: {', '.join(p.label for p in points)}.")


def _by_rule(sweep: Results, text: str) -> Point:
    if text == "natural":
        return choose(_natural_points(sweep, text), _DIVERSE_AND_NATURAL)[0]
    if text == "calibrated":
        return best_calibrated(sweep)
    rule = _RULE.fullmatch(_NAMED.get(text, text))
    conditions = [_CONDITION.fullmatch(part) for part in re.split(r", ?| and ", rule[3])] if rule and rule[3] else []
    if text not in ("knee", "recommended") and not (rule and all(conditions)):
        raise InputError(
            f"--pick '{text}': give recommended, accurate, knee, diverse, natural, calibrated, all, a trial's number, "
            "or a rule like 'best ade with apd>=5'."
        )
    front = sweep.front_points
    if not front:
        raise InputError(f"'{sweep.name}' has nothing to pick: {why_no_front(sweep)}")
    if text == "recommended":
        assert sweep.recommendation is not None
        return sweep.recommendation.point
    if rule is None:
        return knee(front, sweep.objectives)

    def value(point: Point, metric: str) -> float:
        if metric not in point.metrics:
            raise InputError(f"--pick '{text}': the sweep has no {metric}. Use one of: {', '.join(point.metrics)}.")
        return point.metrics[metric]

    for metric, comparison, bound in (condition.groups() for condition in conditions if condition):
        values = [value(point, metric) for point in front]
        front = [point for point in front if _COMPARISONS[comparison](value(point, metric), float(bound))]
        if not front:
            raise InputError(
                f"--pick '{text}': no front member qualifies. {metric} runs from {min(values):.3f} to "
                f"{max(values):.3f}; relax the rule, or extend the sweep."
            )
    highest = rule[1] == "max" or (rule[1] == "best" and higher_is_better(rule[2]))
    return (max if highest else min)(front, key=lambda point: value(point, rule[2]))
