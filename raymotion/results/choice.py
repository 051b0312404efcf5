"""The one rule for choosing a point: `choose`. Whatever names a best point calls it with a `Goal`.

`recommend` applies it to a sweep, whose scores must clear each bar by more than a new seed is likely to cost.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from raymotion.limits import APD_TOLERANCE, NATURAL
from raymotion.results.pareto import Bounds, broken_bounds, dominates, excesses
from raymotion.results.point import BASELINE_ROLES, Notes, Point, mean_over_seeds, merged, middle
from raymotion.results.seeds import failure_note, is_collapsed
from raymotion.results.trial import BASELINE_TRIAL, Trial
from raymotion.results.utility import DIVERSITY_WEIGHT, Utility
from raymotion.storage.run_folder import Manifest

MARGIN = 0.1
"""Nearly two standard deviations of the gap in APD between one seed and the mean of three others."""
TIED = 0.015
"""The share of the best ADE that validation cannot tell apart."""
USUAL_OBJECTIVES = {"apd": "maximize", "ade": "minimize"}


@dataclass(frozen=True)
class Goal:
    """What the chosen point must be."""

    apd: float | None = None
    """Of the method's own paper, on this benchmark."""
    target: float | None = None
    """The APD that the sweep aimed at. It has its margin already, and replaces the paper's."""
    objectives: Mapping[str, str] = field(default_factory=USUAL_OBJECTIVES.copy)
    constraints: Mapping[str, Bounds] = field(default_factory=dict)
    natural: bool = True
    """Whether a natural point comes before any other."""
    finalists: int = 2
    utility: Utility | None = None
    """It chooses, for a sweep whose objectives are not APD and ADE."""
    seed: int = 0
    """The sweep's own. A finalist's further seeds follow it."""
    margin: float = MARGIN
    """The share by which scores should clear their bars."""
    tie: float = TIED
    """The share of the best ADE within which the most diverse point wins."""

    @classmethod
    def of(cls, sweep: Manifest) -> Self:
        assert sweep.space is not None
        directions = {name: objective["direction"] for name, objective in sweep.space["objectives"].items()}
        return cls(
            apd=sweep.paper_apd or None,
            target=sweep.target and sweep.target[0],
            constraints={name: Bounds(**own) for name, own in sweep.space["constraints"].items()},
            natural=sweep.space["natural"],
            finalists=sweep.space["finalists"],
            utility=None
            if directions == USUAL_OBJECTIVES
            else Utility(directions, {}, sweep.reference, sweep.target and sweep.target[0]),
            objectives=directions,
            seed=sweep.identity["seed"],
        )

    def allows(self, point: Point) -> bool:
        return all(excess <= 0 for excess in excesses(point.metrics, self.constraints).values())

    def has_room(self, point: Point) -> bool:
        """Whether the point would keep to the constraints, and stay natural, if its scores moved by the margin."""
        bounds = dict(self.constraints)
        if self.natural and point.is_natural:
            bounds.setdefault("pose_outliers", Bounds(max=NATURAL))
        return all(
            own.excess(point.metrics[name] * factor) <= 0
            for name, own in bounds.items()
            for factor in (1 - self.margin, 1 + self.margin)
        )


@dataclass(frozen=True)
class Recommendation:
    point: Point
    """With the means over all its seeds, if it has several."""
    reason: str


@dataclass(frozen=True)
class _Repeated:
    """A point of a trial that was trained again with further seeds."""

    seeds: dict[int, Point]
    """Those that were scored, by their repeat. The sweep's own seed is 0."""
    failures: str
    broken: Notes
    """What to say of its failed seeds, and of those beyond a bound."""

    @classmethod
    def of(cls, trial: Trial, diversity: float | None, goal: Goal) -> "_Repeated":
        seeds = trial.seeds_at(diversity)
        failed = {repeat: "gave no scores" for repeat, own in trial.repeats.items() if not own}
        # Further seeds may be on other folds, so their scores do not compare with one another.
        if not is_collapsed(seeds[0]):
            failed |= {repeat: "collapsed" for repeat, point in seeds.items() if is_collapsed(point)}
        failures = failure_note({goal.seed + repeat: why for repeat, why in failed.items()}, 1 + len(trial.repeats))
        return cls(seeds, failures, broken_bounds(list(seeds.values()), goal.constraints))

    @property
    def first(self) -> Point:
        return self.seeds[0]

    @property
    def problems(self) -> str:
        return ", ".join(merged(self.failures, *self.broken))

    def mean(self, repeats: Sequence[int] | None = None) -> Point:
        return mean_over_seeds([self.seeds[repeat] for repeat in repeats or self.seeds])


def _eligible(trials: Iterable[Trial], goal: Goal) -> list[Point]:
    """Give the feasible points. With a target, a range stands at the setting that each seed finds for itself."""
    feasible = [point for trial in trials for point in trial.points if point.feasible]
    return [point for point in feasible if goal.target and point.diversity is None] or feasible


def finalists(trials: Sequence[Trial], goal: Goal) -> list[Trial]:
    """Choose the trials that deserve more seeds: the one that would be recommended, and those that would be next."""
    left = {trial.number: trial for trial in trials if trial.feasible}
    chosen: list[Trial] = []
    while left and len(chosen) < goal.finalists:
        point, _ = choose(_eligible(left.values(), goal), goal)
        assert point.trial is not None
        chosen.append(left.pop(point.trial))
    return chosen


def recommend(trials: Sequence[Trial], goal: Goal, others: Sequence[Point] = ()) -> Recommendation | None:
    """Choose a finalist's point whose further seeds bear it out, or else any point. No seed is left out of that.

    `others` are points without a trial, as a run has.
    """
    feasible = [*_eligible(trials, goal), *others]
    if not feasible:
        return None
    repeated = {
        point.label: _Repeated.of(trial, point.diversity, goal)
        for trial in trials
        for point in trial.points
        if trial.repeats and point in feasible
    }
    once = [point for point in feasible if point.label not in repeated]
    chosen, rule = choose(_candidates(finalists(trials, goal), repeated, once, goal), goal)
    own = repeated.get(chosen.label)
    point = own.mean() if own else chosen

    sentences = [rule, _scores(point, goal)]
    if own and own.problems:
        sentences.append(f"No better point is known, although {own.problems}.")
    favourite = repeated.get(choose(feasible, goal)[0].label)
    if favourite and favourite is not own and favourite.problems:
        sentences.append(f"{favourite.first.label} was passed over: {favourite.problems}.")
    sentences += [_against_rival(own.first if own else point, feasible, goal), _against_baseline(point, trials, goal)]
    if point.is_unnatural:
        cause = "No feasible point is" if goal.natural else "The search space did not ask for that"
        sentences.append(f"It is NOT natural, which is at most {NATURAL:g}% outliers. {cause}.")
    return Recommendation(point, " ".join(filter(None, sentences)))


def _candidates(
    chosen: Sequence[Trial], repeated: Mapping[str, _Repeated], once: list[Point], goal: Goal
) -> list[Point]:
    """Give the points to choose among: the best founded that there are.

    Finalists are compared over the seeds that they all have, because each further seed may be on another fold.
    """
    sound = [own for own in repeated.values() if not own.failures and goal.allows(own.mean())]
    rivals = [point for point in once if point.is_natural or not goal.natural]
    numbers = {trial.number for trial in chosen}
    final = [own for own in sound if own.first.trial in numbers]
    final = [own for own in final if not any(dominates(rival, own.first, goal.objectives) for rival in rivals)]
    if all(trial.repeats for trial in chosen):
        for group in ([own for own in final if not own.broken], final):
            # A finalist may have been natural only by luck.
            kept = [own for own in group if not (goal.natural and own.mean().is_unnatural)]
            if kept:
                common = sorted(set.intersection(*(set(own.seeds) for own in kept)))
                return [own.mean(common) for own in kept]
    return once + [own.mean() for own in sound] or [own.mean() for own in repeated.values()]


def choose(feasible: Sequence[Point], goal: Goal) -> tuple[Point, str]:
    """Give the best point, and the rule that made it so."""
    natural = [point for point in feasible if point.is_natural] if goal.natural else []
    kind = "natural point" if natural else "point"
    if goal.natural and not natural and all("pose_outliers" in point.metrics for point in feasible):
        least = min(point.metrics["pose_outliers"] for point in feasible)
        feasible = [point for point in feasible if point.metrics["pose_outliers"] <= least + NATURAL]
        kind = "point among the least unnatural"
    allowed = natural or feasible
    roomy = [point for point in allowed if goal.has_room(point)]
    if goal.target:  # The margin is no reason to give up the target.
        least = min(goal.target, max(point.metrics["apd"] for point in allowed))
        roomy = roomy if any(point.metrics["apd"] >= least for point in roomy) else []
    point, rule = _best(roomy or allowed, kind, goal)
    # The margin decides between trade-offs. It is no reason to take a point that is worse in every objective.
    better = [each for each in allowed if dominates(each, point, goal.objectives) and goal.allows(each)]
    return _best(better, kind, goal) if better else (point, rule)


def _best(points: Sequence[Point], kind: str, goal: Goal) -> tuple[Point, str]:
    if goal.target:
        return _best_at_target(points, kind, goal.target, goal)
    if goal.utility:
        rule = f"It is the best {kind} by the search space's objectives: {', '.join(goal.objectives)}."
        return max(points, key=goal.utility.of_point), rule
    if goal.apd is None:
        rule = f"It is the most accurate {kind}, and the most diverse of those within {goal.tie:.1%} of that ADE."
        return _most_accurate(points, goal), rule
    for margin, how in ((goal.margin, "clearly above"), (0, "of at least")):
        if diverse := [point for point in points if point.metrics["apd"] >= (1 + margin) * goal.apd]:
            rule = f"It is the most accurate {kind} with an APD {how} its paper's {goal.apd:g}."
            return _most_accurate(diverse, goal), rule
    rule = (
        f"It is the {kind} with the best balance of APD and ADE, because none reaches its paper's APD of {goal.apd:g}."
    )
    return max(points, key=lambda point: point.metrics["apd"] ** DIVERSITY_WEIGHT / point.metrics["ade"]), rule


def _best_at_target(points: Sequence[Point], kind: str, target: float, goal: Goal) -> tuple[Point, str]:
    furthest = max(point.metrics["apd"] for point in points)
    if furthest >= target:
        least, how = target, f"with an APD of at least {target:g}"
    elif furthest >= (1 - APD_TOLERANCE) * target:
        least, how = (1 - APD_TOLERANCE) * target, f"within {APD_TOLERANCE:.0%} of the target APD of {target:g}"
    else:
        least = (1 - APD_TOLERANCE) * furthest
        how = f"near the highest APD found, {furthest:.2f}: the target of {target:g} was NOT reached"
    diverse = [point for point in points if point.metrics["apd"] >= least]
    if goal.utility:
        return max(diverse, key=goal.utility.of_point), f"By {', '.join(goal.objectives)}, it is the best {kind} {how}."
    return min(diverse, key=lambda point: point.metrics["ade"]), f"It is the most accurate {kind} {how}."


def _most_accurate(points: Sequence[Point], goal: Goal) -> Point:
    bound = (1 + goal.tie) * min(point.metrics["ade"] for point in points)
    tied = [point for point in points if point.metrics["ade"] <= bound]
    return max(tied, key=lambda point: (point.is_natural, point.metrics["apd"], -point.metrics["ade"]))


def _scores(point: Point, goal: Goal) -> str:
    scores = f"APD {point.metrics['apd']:.2f} and ADE {point.metrics['ade']:.3f}"
    if goal.utility:
        scores = " and ".join(f"{name} {point.metrics[name]:.3f}" for name in goal.objectives)
    if "pose_outliers" in point.metrics:
        scores += f", with {point.metrics['pose_outliers']:.1f}% outliers"
    return f"Over {len(point.seeds)} seeds it has {scores}." if point.seeds[1:] else f"With one seed it has {scores}."


def _against_rival(first: Point, feasible: Sequence[Point], goal: Goal) -> str:
    """Say why the point is not on the front, which is drawn from the sweep's own seed and has unnatural points too."""
    rivals = [point for point in feasible if dominates(point, first, goal.objectives)]
    if not rivals:
        return ""
    rival = max(rivals, key=lambda point: point.is_natural)
    cause = "is less natural" if goal.natural and rival.is_unnatural else "does not hold that over further seeds"
    return f"{rival.label} scores better with the sweep's own seed, but {cause}."


def _against_baseline(point: Point, trials: Sequence[Trial], goal: Goal) -> str:
    """Compare the first seed with trial 0 in the last objective."""
    baseline = [each for trial in trials if trial.state == "complete" for each in trial.points]
    baseline = [each for each in baseline if each.trial == BASELINE_TRIAL]
    if goal.target and baseline:
        baseline = [middle(baseline)]
    if not baseline or point.trial == BASELINE_TRIAL:
        return ""
    name, direction = list(goal.objectives.items())[-1]
    own = (point.seeds[0] if point.seeds else point).metrics[name]
    best = (max if direction == "maximize" else min)(each.metrics[name] for each in baseline)
    title = name if goal.utility else "ADE"
    if goal.target:
        theirs = f"{best:.3f} at APD {baseline[0].metrics['apd']:.2f}"
        return f"With the sweep's own seed its {title} is {own:.3f}, and trial 0's is {theirs}."
    return f"With the sweep's own seed its {title} is {own:.3f}, and trial 0's best is {best:.3f}."


def chosen_on_validation(tested: Sequence[Point]) -> Point | None:
    """Give the test point that stands for a sweep or a run. Why it was picked decides, and never its test scores."""

    def preference(point: Point) -> tuple[bool, ...]:
        wanted = (role in point.roles for role in ("recommended", "natural", "accurate"))
        return not point.overrides, *wanted, not set(point.roles) <= set(BASELINE_ROLES)

    return max((point for point in tested if point.roles and point.metrics), key=preference, default=None)
