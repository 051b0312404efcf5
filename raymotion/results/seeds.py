"""Tell which seeds of one recipe failed. One that has scores stays in the mean, so every table must say so."""

import statistics
from collections.abc import Mapping
from dataclasses import replace

from raymotion.results.point import Point, mean_over_seeds, merged

COLLAPSED = 0.1
"""A seed has collapsed if its APD is under this share of its own ADE, or of another seed's APD."""
DETERMINISTIC = 1e-3
"""A method whose every seed has under this share of its ADE as APD gives one future by design."""
DIVERGED = 3
"""A seed has diverged if its ADE is this many times the median."""

UNSTABLE_GRADIENT_GROWTH = 10
"""A loss may also rise because a weight is annealed, so its gradient norm must have grown by this factor too."""

Curve = list[dict[str, float]]
"""For each epoch, the mean of every loss term."""
STEERED = "weight_of_"
"""A steered stage's curve also has each weight at the epoch's end, under this prefix."""
VALIDATED = "validation_"
"""The prefix of scores that a curve has at some epochs' ends."""
Failures = dict[int, str]
"""Why each failed seed did."""


def failed_seeds(points: Mapping[int, Point]) -> Failures:
    """Judge each seed by its scores, and by what its training showed."""
    scored = [point.metrics for point in points.values() if {"apd", "ade"} <= point.metrics.keys()]
    has_diversity = any(own["apd"] > DETERMINISTIC * own["ade"] for own in scored)
    failures = {}
    for seed, point in points.items():
        own = point.metrics
        reasons = ["unstable"] if point.is_unstable else []
        if own in scored:
            if own["ade"] > DIVERGED * statistics.median_low(each["ade"] for each in scored):
                reasons.append("diverged")
            usual = [each["apd"] for each in scored if each["ade"] <= DIVERGED * own["ade"]]
            if has_diversity and not reasons.count("diverged") and own["apd"] < COLLAPSED * max(own["ade"], *usual):
                reasons.append("collapsed")
        if reasons:
            failures[seed] = " and ".join(reasons)
    return failures


def is_collapsed(point: Point) -> bool:
    """Judge a point by its own scores alone."""
    return point.metrics["apd"] < COLLAPSED * point.metrics["ade"]


def failure_reasons(failures: Failures) -> str:
    return "; ".join(f"seed {seed} {reason}" for seed, reason in sorted(failures.items()))


def failure_note(failures: Failures, seeds: int) -> str:
    """Write the note for a label, such as `1 of 3 seeds failed: seed 2 collapsed`. Empty if none did."""
    noun = "seed" if seeds == 1 else "seeds"
    return f"{len(failures)} of {seeds} {noun} failed: {failure_reasons(failures)}" if failures else ""


def is_unstable(curve: Curve) -> bool:
    if not curve or "gradient_norm" not in curve[0].keys() & curve[-1].keys():
        return False
    if any(name.startswith(STEERED) and weight > curve[0].get(name, 0) for name, weight in curve[-1].items()):
        return False  # A weight that was steered up raises both.
    gradients_grew = curve[-1]["gradient_norm"] > UNSTABLE_GRADIENT_GROWTH * curve[0]["gradient_norm"]
    return gradients_grew and curve[-1]["total"] > curve[0]["total"]


def judged_mean(seeds: Mapping[int, Point], errors: Failures | None = None) -> Point:
    """Average the seeds that have scores, and note which failed. `errors` are those that have none."""
    failures = failed_seeds(seeds) | (errors or {})
    mean = mean_over_seeds([replace(point, seed=seed) for seed, point in seeds.items()]) if seeds else Point({})
    return replace(mean, failures=failures, notes=merged(*mean.notes, failure_note(failures, len({*seeds, *failures}))))
