"""A sweep's trials: finished ones, and those on their way from rung to rung."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from raymotion.results.columns import with_derived
from raymotion.results.point import Notes, Point, middle

BASELINE_TRIAL = 0
"""It has the budget's own recipe, and shows what the search gained."""

TrialState = Literal["complete", "pruned", "failed"]


def trial_folder(number: int) -> str:
    """Name a trial's folder, below its sweep's."""
    return f"trials/{number:04d}"


def draws_front(params: Mapping[str, Any]) -> bool:
    """Tell whether a trial of a sweep with a target is only its best one again, steered to another APD."""
    return "min_apd" in params


@dataclass(frozen=True)
class Trial:
    number: int
    state: TrialState
    params: dict[str, Any]
    points: list[Point] = field(default_factory=list)
    """On the validation split. A pruned trial has those of its last rung, and a failed one has none."""
    violations: list[str] = field(default_factory=list)
    """The constraints that a complete trial breaks. Empty if any of its points is within them all."""
    seconds: float = 0.0
    finished_at: float = 0.0
    """Seconds for which the sweep had run, over all its resumptions."""
    error: str | None = None
    trained: list[str] = field(default_factory=list)
    """The stages that this trial trained itself, and did not take from the cache."""
    cores: int = 1
    """The threads of all its workers."""
    code: str = ""
    """The fingerprint of the code that finished it."""
    first_rung: Point | None = None
    """Its middle point there, by which it compares with the pruned trials."""
    repeats: dict[int, list[Point]] = field(default_factory=dict)
    """Of a finalist: its points with each further seed, counted from 1. A repeat that failed has none."""

    @property
    def feasible(self) -> bool:
        return self.state == "complete" and not self.violations

    @property
    def metrics(self) -> dict[str, float]:
        """Those of its middle point."""
        return with_derived(middle(self.points)).metrics if self.points else {}

    def seeds_at(self, diversity: float | None) -> dict[int, Point]:
        """Give its points at one setting, by their repeat. The sweep's own seed is 0."""
        repeats = {0: self.points} | self.repeats
        return {repeat: point for repeat, own in repeats.items() for point in own if point.diversity == diversity}

    @property
    def notes(self) -> Notes:
        return self.points[0].notes if self.points else ()

    @property
    def variant(self) -> str:
        return ", ".join(self.notes)


@dataclass(frozen=True)
class Rung:
    """A trial's scores after a share of its training."""

    share: float
    points: list[Point]
    seconds: float
    """Since its previous rung."""
    trained: list[str]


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
    has_exact_params: bool = False
    """Otherwise it has at most Optuna's, which are moved into their ranges."""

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
