"""Score one evaluation's predictions under a further protocol, without sampling them again."""

from collections.abc import Sequence

from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.metrics import METRICS
from raymotion.evaluation.tally import Measured
from raymotion.evaluation.totals import Totals


class Rescoring:
    """A listener for `Evaluator.score`, which must be given the same windows and be asked for `wanted` too."""

    def __init__(self, evaluator: Evaluator, wanted: Sequence[str]) -> None:
        self._evaluator = evaluator
        self._wanted = wanted
        self._totals = Totals(evaluator.corpus, evaluator.windows.take)
        self._scored = 0

    def __call__(self, measured: Measured) -> None:
        counted = self._evaluator.apply_protocol([METRICS[name] for name in self._wanted], measured)
        self._scored += int(counted.kept.sum())
        for name, (windows, values) in counted.values.items():
            if name in self._wanted:
                self._totals.add(name, windows, values)

    def metrics(self) -> dict[str, float]:
        divisor = self._evaluator.protocol.divisor(self._scored, len(self._evaluator.windows))
        self._totals.factor = self._scored / divisor
        return self._totals.overall()
