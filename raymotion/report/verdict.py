"""Name the best of several methods, each by the point that a user would take from it."""

from collections.abc import Mapping

from raymotion.confirmation.differences import paired_difference
from raymotion.confirmation.labels import BASELINE_ROLES
from raymotion.confirmation.points import ConfirmedPoint
from raymotion.evaluation.point import Point
from raymotion.sweep.recommendation import TIED


def representative(points: list[ConfirmedPoint]) -> ConfirmedPoint | None:
    """Choose among a sweep's confirmed points by why they were picked, and never by their test scores."""

    def preference(point: ConfirmedPoint) -> tuple[bool, ...]:
        is_only_baseline = set(point.roles) <= set(BASELINE_ROLES)
        wanted = (role in point.roles for role in ("recommended", "natural", "accurate"))
        return not point.overrides, *wanted, not is_only_baseline

    return max((point for point in points if point.roles and point.seeds), key=preference, default=None)


def verdict(points: Mapping[str, Point], split: str, shown: Mapping[str, Point] | None = None) -> list[str]:
    """Say which of the chosen `points` is most accurate, and which of all those `shown` beside them is most diverse.

    Natural ones come first.
    """
    points = {name: point for name, point in points.items() if {"apd", "ade"} <= point.metrics.keys()}
    if len(points) < 2:
        return []
    natural = {name: point for name, point in points.items() if point.is_natural}
    rivals = natural or points
    best, *others = sorted(rivals, key=lambda name: rivals[name].metrics["ade"])
    winner = rivals[best]
    scores = f"ADE {winner.metrics['ade']:.3f} at APD {winner.metrics['apd']:.2f}"
    kind = "natural model" if natural else "model"
    lines = [f"{best} is the most accurate {kind} of one for each name, on the {split} split, with {scores}."]
    if others:
        lines[0] += f" Next is {others[0]}, with {rivals[others[0]].metrics['ade']:.3f}. "
        lines[0] += _certainty(winner, rivals[others[0]], split)
        everything = {**rivals, **{name: own for name, own in (shown or {}).items() if own.is_natural or not natural}}
        lines.append(_extremes(everything, kind))
    unnatural = [
        f"{name}, with {point.metrics['pose_outliers']:.0f}% outliers and ADE {point.metrics['ade']:.3f}"
        for name, point in points.items()
        if point.is_unnatural
    ]
    if unnatural:
        lines.append(f"{'Left out as unnatural' if natural else 'None is natural'}: {'; '.join(unnatural)}.")
    return lines


def _extremes(points: Mapping[str, Point], kind: str) -> str:
    def scores(metric: str) -> dict[str, float]:
        return {name: point.metrics[metric] for name, point in points.items() if metric in point.metrics}

    apd = scores("apd")
    energy = scores("energy")
    widest = max(apd, key=apd.__getitem__)
    line = f"The most diverse {kind} in the table is {widest}, with APD {apd[widest]:.2f}."
    if len(energy) == len(apd):
        likeliest = min(energy, key=energy.__getitem__)
        line += f" The best energy score is that of {likeliest}, {energy[likeliest]:.2f}."
    return line


def _certainty(first: Point, second: Point, split: str) -> str:
    if split == "validation":
        is_tied = second.metrics["ade"] <= (1 + TIED) * first.metrics["ade"]
        return "Validation cannot tell those apart." if is_tied else "Confirm each to see whether that holds on test."
    found = paired_difference(first, second, "ade")["verdict"]
    sentences = {"better": "The gap is beyond its 95% interval.", "level": "The gap is within its 95% interval."}
    return sentences.get(found, "Nothing is known of their spread.")
