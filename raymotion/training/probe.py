"""Measure a model on the validation split while it is in training."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from raymotion.evaluation.evaluator import Evaluator
from raymotion.methods import Method
from raymotion.results.seeds import VALIDATED
from raymotion.training.predictor import predictor_of

FUTURES = 240
"""Of a quick probe."""
FEWEST_WINDOWS = 8
SAMPLES = 10
"""APD is a mean over pairs, so a few samples estimate it as 50 do."""
THOROUGH_WINDOWS = 256
BISECTIONS = 7


class Probe:
    """Samples the same validation histories with the same noise each time, so that only the model moves a reading."""

    def __init__(self, method: Method[Any], validation: Evaluator, samples: int) -> None:
        self._method = method
        self._validation = validation
        self._samples = samples

    def quick(self, measures: Sequence[str], diversity: float | None = None) -> dict[str, float]:
        return self._measure(self._few, self._few_samples, measures, diversity)

    def thorough(self, measures: Sequence[str], diversity: float | None = None) -> dict[str, float]:
        """Measure as the finished model will be."""
        return self._measure(self._many, self._samples, measures, diversity)

    def scores(self) -> dict[str, float]:
        """Give APD and ADE for a learning curve. Nothing is steered by them."""
        return {f"{VALIDATED}{name}": value for name, value in self.thorough(["apd", "ade"]).items()}

    def least_setting(self, apd: float, most_outliers: float, is_final: bool) -> float:
        """Bisect a diversity range for the first setting with this APD, or else for its last natural one."""
        low, high = 0.0, 1.0
        is_reached = False
        for _ in range(BISECTIONS):
            setting = (low + high) / 2
            found = (self.thorough if is_final else self.quick)(["apd", "pose_outliers"], setting)
            if found["apd"] >= apd or found.get("pose_outliers", 0) > most_outliers:
                high, is_reached = setting, found.get("pose_outliers", 0) <= most_outliers
            else:
                low = setting
        return high if is_reached or high == 1 else low

    @cached_property
    def _few(self) -> Evaluator:
        return self._validation.plain(max(FEWEST_WINDOWS, FUTURES // self._few_samples))

    @property
    def _few_samples(self) -> int:
        # The first few of a fixed set of futures need not be like the rest.
        return min(SAMPLES, self._samples) if self._method.independent_samples else self._samples

    @cached_property
    def _many(self) -> Evaluator:
        return self._validation.plain(THOROUGH_WINDOWS)

    def _measure(
        self, evaluator: Evaluator, samples: int, measures: Sequence[str], diversity: float | None = None
    ) -> dict[str, float]:
        scores = evaluator.score(predictor_of(self._method, samples, diversity=diversity), measures).metrics
        return {name: value * self._validation.protocol_factor for name, value in scores.items()}
