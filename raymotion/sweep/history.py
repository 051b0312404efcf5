"""All that is known of each trial, finished or not, and what that says of its final scores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from raymotion.evaluation.point import Point
from raymotion.sweep.trial import Trial, stored_points
from raymotion.sweep.utility import Utility


@dataclass(frozen=True)
class Rung:
    """A trial's scores after a share of its training."""

    share: float
    points: list[Point]
    seconds: float
    """Since its previous rung."""
    trained: list[str]

    def record(self) -> dict[str, Any]:
        return vars(self) | {"points": stored_points(self.points)}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        return cls(**{**record, "points": [Point(**point) for point in record["points"]]})


@dataclass
class TrialHistory:
    number: int
    params: dict[str, Any] = field(default_factory=dict)
    """Empty until they are suggested."""
    rungs: list[Rung] = field(default_factory=list)
    promoted_from: float = 0.0
    finished: Trial | None = None
    machine_fault: bool = False
    """It failed through its machine, which is no evidence about its hyperparameters."""

    @property
    def share(self) -> float:
        """How far it has been scored."""
        return self.rungs[-1].share if self.rungs else 0.0

    @property
    def is_waiting(self) -> bool:
        """Whether it has stopped at a rung, and is neither promoted nor pruned yet."""
        return self.finished is None and self.share > self.promoted_from

    @property
    def is_due(self) -> bool:
        """Whether it is training, or should be."""
        return self.finished is None and not self.is_waiting

    @property
    def state(self) -> str | None:
        return self.finished.state if self.finished else None


Histories = Mapping[int, TrialHistory]


def expected_at(share: float, histories: Histories, utility: Utility) -> dict[int, np.ndarray]:
    """Give each trial's final scores as expected from one rung, as `Utility.logarithms`.

    Each gains what the complete trials gained from there on. That matters most for the bounds: a model may be
    unnatural only because it has not trained for long.
    """
    at_rung = {}
    gains = []
    for number, history in histories.items():
        points = next((rung.points for rung in history.rungs if rung.share == share), [])
        early = utility.logarithms(points)
        if early is not None:
            at_rung[number] = early
            final = _final(history, utility)
            if final is not None:
                gains.append(final - early)
    gain = np.mean(gains, axis=0) if gains else 0.0
    return {number: early + gain for number, early in at_rung.items()}


def expected_scores(histories: Histories, utility: Utility) -> dict[int, np.ndarray]:
    """Give each scored trial's final scores, or those that are expected from its last rung. Failed ones have none."""
    by_share = {share: expected_at(share, histories, utility) for share in {each.share for each in histories.values()}}
    expected = {}
    for number, history in histories.items():
        final = _final(history, utility)
        if final is not None:
            expected[number] = final
        elif history.state != "failed" and number in by_share[history.share]:
            expected[number] = by_share[history.share][number]
    return expected


def _final(history: TrialHistory, utility: Utility) -> np.ndarray | None:
    if history.finished is None or history.finished.state != "complete":
        return None
    return utility.logarithms(history.finished.points)
