"""The one point to use. Its validation scores must clear each bar by more than a new seed is likely to cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from raymotion.data.corpus import Corpus
from raymotion.evaluation.point import NATURAL, Point, mean_over_seeds
from raymotion.evaluation.published import papers_for
from raymotion.sweep.pareto import Bounds, excesses
from raymotion.sweep.plan import Plan, paper_of
from raymotion.sweep.trial import BASELINE_TRIAL, Trial
from raymotion.sweep.utility import DIVERSITY_WEIGHT, Utility

MARGIN = 0.1
"""Nearly two standard deviations of the gap in APD between one seed and the mean of three others."""
TIED = 0.015
"""The share of the best ADE that validation cannot tell apart."""
NEAR_BEST = 0.05
"""The share of the best ADE that more diversity may cost."""


@dataclass(frozen=True)
class Goal:
    apd: float | None = None
    """Of the method's paper, on this benchmark."""
    constraints: Mapping[str, Bounds] = field(default_factory=dict)
    natural: bool = True
    """Whether a natural point comes before any other."""
    finalists: int = 2
    utility: Utility | None = None
    """It chooses, for a sweep whose objectives are not APD and ADE."""

    @classmethod
    def of(cls, plan: Plan, corpus: Corpus) -> Self:
        papers = papers_for(corpus, plan.samples, [paper_of(plan.method)])
        own = [paper for paper in papers if paper.method == plan.method]
        reference = (plan.folder.manifest() or {}).get("reference")
        is_usual = plan.directions == {"apd": "maximize", "ade": "minimize"}
        return cls(
            apd=own[0].scores(corpus.spec.benchmark).get("apd") if own else None,
            constraints=plan.space.constraints,
            natural=plan.space.natural,
            finalists=plan.space.finalists,
            utility=None if is_usual or not reference else replace(plan.utility(reference), bounds={}),
        )

    def has_room(self, point: Point) -> bool:
        """Whether the point would keep to the constraints, and stay natural, if its scores moved by the margin."""
        bounds = dict(self.constraints)
        if self.natural and point.is_natural:
            bounds.setdefault("pose_outliers", Bounds(max=NATURAL))
        return all(
            own.excess(point.metrics[name] * factor) <= 0
            for name, own in bounds.items()
            for factor in (1 - MARGIN, 1 + MARGIN)
        )


@dataclass(frozen=True)
class Recommendation:
    point: Point
    """With the means over its seeds, if it has several."""
    reason: str

    def record(self) -> dict[str, Any]:
        fields = {name: getattr(self.point, name) for name in ("trial", "diversity", "metrics")}
        return fields | {"seeds": len(self.point.seeds) or 1, "reason": self.reason}


def most_diverse_near_best(points: Sequence[Point], tolerance: float = NEAR_BEST) -> Point:
    """Give the most diverse point whose ADE is within `tolerance` of the best, preferring natural ones."""
    bound = (1 + tolerance) * min(point.metrics["ade"] for point in points)
    near = [point for point in points if point.metrics["ade"] <= bound]
    return max(near, key=lambda point: (point.is_natural, point.metrics["apd"]))


def finalists(trials: Sequence[Trial], goal: Goal) -> list[Trial]:
    """Choose the trials that deserve more seeds: the one that would be recommended, and those that would be next."""
    left = {trial.number: trial for trial in trials if trial.eligible}
    chosen: list[Trial] = []
    while left and len(chosen) < goal.finalists:
        point, _ = _choose([point for trial in left.values() for point in trial.points if point.feasible], goal)
        assert point.trial is not None
        chosen.append(left.pop(point.trial))
    return chosen


def recommend(trials: Sequence[Trial], goal: Goal) -> Recommendation | None:
    """Choose among the finalists by their means over the seeds that they all have, or else among all the points."""
    feasible = [point for trial in trials for point in trial.points if point.feasible]
    if not feasible:
        return None
    means = _means_of(finalists(trials, goal), goal)
    loses_naturalness = goal.natural and not any(point.is_natural for point in means)
    if means and loses_naturalness:
        # The finalists were natural only by luck, but another trial may be so.
        repeated = {point.trial for point in means}
        feasible = [point for point in feasible if point.trial not in repeated] + means
    point, rule = _choose(means if means and not loses_naturalness else feasible, goal)
    sentences = [rule, _scores(point), _against_baseline(point, trials)]
    if "pose_outliers" in point.metrics and not point.is_natural:
        cause = "No feasible point is" if goal.natural else "The search space did not ask for that"
        sentences.append(f"It is NOT natural, which is at most {NATURAL:g}% outliers. {cause}.")
    return Recommendation(point, " ".join(filter(None, sentences)))


def _choose(feasible: Sequence[Point], goal: Goal) -> tuple[Point, str]:
    """Give the best point, and the rule that made it so."""
    natural = [point for point in feasible if point.is_natural] if goal.natural else []
    kind = "natural point" if natural else "point"
    if goal.natural and not natural and all("pose_outliers" in point.metrics for point in feasible):
        least = min(point.metrics["pose_outliers"] for point in feasible)
        feasible = [point for point in feasible if point.metrics["pose_outliers"] <= least + NATURAL]
        kind = "point among the least unnatural"
    safe = [point for point in natural or feasible if goal.has_room(point)] or natural or feasible
    if goal.utility:
        return max(safe, key=goal.utility.of_point), f"It is the best {kind} when the objectives count alike."
    if goal.apd is None:
        rule = f"It is the most accurate {kind}, and the most diverse of those within {TIED:.1%} of that ADE."
        return most_diverse_near_best(safe, TIED), rule
    for margin, how in ((MARGIN, "clearly above"), (0, "of at least")):
        if diverse := [point for point in safe if point.metrics["apd"] >= (1 + margin) * goal.apd]:
            rule = f"It is the most accurate {kind} with an APD {how} its paper's {goal.apd:g}."
            return most_diverse_near_best(diverse, TIED), rule
    rule = (
        f"It is the {kind} with the best balance of APD and ADE, because none reaches its paper's APD of {goal.apd:g}."
    )
    return max(safe, key=lambda point: point.metrics["apd"] ** DIVERSITY_WEIGHT / point.metrics["ade"]), rule


def _means_of(chosen: Sequence[Trial], goal: Goal) -> list[Point]:
    """Give the finalists' feasible points as means over their common seeds. Without further seeds there are none."""
    scored = [{repeat for repeat, points in trial.repeats.items() if points} for trial in chosen]
    common = sorted(set.intersection(*scored)) if scored else []
    if not common:
        return []
    means = []
    for trial in chosen:
        for seeds in zip(trial.points, *(trial.repeats[repeat] for repeat in common), strict=True):
            mean = replace(mean_over_seeds(seeds), trial=trial.number, variant=trial.variant)
            if all(excess <= 0 for excess in excesses(mean.metrics, goal.constraints).values()):
                means.append(mean)
    return means


def _scores(point: Point) -> str:
    scores = f"APD {point.metrics['apd']:.2f} and ADE {point.metrics['ade']:.3f}"
    if "pose_outliers" in point.metrics:
        scores += f", with {point.metrics['pose_outliers']:.1f}% outliers"
    return f"Over {len(point.seeds)} seeds it has {scores}." if point.seeds else f"With one seed it has {scores}."


def _against_baseline(point: Point, trials: Sequence[Trial]) -> str:
    """Compare the first seed with trial 0, which has no other."""
    baseline = [each for trial in trials if trial.state == "complete" for each in trial.points]
    baseline = [each for each in baseline if each.trial == BASELINE_TRIAL]
    if not baseline or point.trial == BASELINE_TRIAL:
        return ""
    own = (point.seeds[0] if point.seeds else point).metrics["ade"]
    best = min(each.metrics["ade"] for each in baseline)
    return f"With the sweep's own seed its ADE is {own:.3f}, and trial 0's best is {best:.3f}."
