"""The point that a sweep or a run recommends, for work that has not stored it."""

from contextlib import suppress
from typing import Any

from raymotion.errors import InputError
from raymotion.inventory.work import Work


def recommended_in_sweep(work: Work) -> dict[str, Any] | None:
    """Read the sweep's recommendation. One that has none stored is opened, which imports its method."""
    if "recommended" in work.manifest:
        return work.manifest["recommended"] and dict(work.manifest["recommended"])
    from raymotion.sweep.recommendation import recommend
    from raymotion.sweep.stored import stored_sweep
    from raymotion.sweep.study import Journal

    with suppress(InputError):  # Its method or its data may be gone.
        plan, corpus = stored_sweep(work.name, work.workspace)
        recommendation = recommend(Journal(plan, read_only=True).trials(), plan.goal(corpus))
        return recommendation.record() if recommendation else None
    return None


def recommended_in_range(points: list[dict[str, Any]]) -> dict[str, Any]:
    """Choose among the stored points of one model's diversity range, as `compare` does."""
    from raymotion.evaluation.point import Point
    from raymotion.sweep.recommendation import Goal, recommend
    from raymotion.sweep.trial import Trial

    own = [Point(point["metrics"], point["diversity"], trial=0) for point in points]
    recommendation = recommend([Trial(0, "complete", {}, own)], Goal())
    assert recommendation is not None
    return recommendation.record() | {"trial": None}
