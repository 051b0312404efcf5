"""Stop hopeless trials early, by their Pareto rank among the trials that reached the same rung."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from raymotion.sweep.pareto import is_hopeless

BASELINE_TRIAL = 0


@dataclass(frozen=True)
class RungReached:
    rung: int
    epoch: int
    metrics: dict[str, float]
    standing: list[float]


class Pruner:
    """Runs as a Ray actor. A standing is a trial's costs at a rung, with its constraint violation as one more."""

    def __init__(self, keep: float, min_peers: int, history: Iterable[tuple[int, int, Sequence[float]]] = ()) -> None:
        self._keep, self._min_peers = keep, min_peers
        self._standings: dict[int, dict[int, Sequence[float]]] = defaultdict(dict)
        for trial, rung, standing in history:
            self._standings[rung][trial] = standing

    def should_prune(self, trial: int, rung: int, standing: Sequence[float]) -> bool:
        self._standings[rung][trial] = standing
        peers = [other for number, other in self._standings[rung].items() if number != trial]
        # The baseline always finishes: it shows what the search gained.
        if trial == BASELINE_TRIAL or len(peers) < self._min_peers:
            return False
        return is_hopeless(np.array(standing), np.array(peers), self._keep)
