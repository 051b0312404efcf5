"""Batches for one stage, drawn from one worker's shard of the windows."""

import numpy as np
import torch

from raymotion.data.corpus import Corpus, Split
from raymotion.data.neighbours import NeighbourIndex
from raymotion.data.windows import Windows
from raymotion.methods import Batch, Stage


class Feed:
    def __init__(self, corpus: Corpus, split: Split, shard: Windows, stage: Stage, device: torch.device) -> None:
        self._corpus, self._shard, self._single_poses, self._device = corpus, shard, stage.single_poses, device
        self._neighbours = NeighbourIndex(corpus, split, stage.neighbours) if stage.neighbours else None

    def draw(self, count: int, progress: float, rng: np.random.Generator) -> Batch:
        spec, windows = self._corpus.spec, self._shard.draw(count, rng)
        if self._single_poses:
            poses = self._tensor(self._corpus.clips(windows.start + rng.integers(spec.window, size=count), 1))
            return Batch(poses[:, :0], poses, progress)
        history, future = self._tensor(self._corpus.clips(windows.start, spec.window)).split(
            [spec.history, spec.horizon], dim=1
        )
        if self._neighbours is None:
            return Batch(history, future, progress)
        neighbours, mask = self._neighbours.draw(windows, rng)
        return Batch(history, future, progress, self._tensor(neighbours), self._tensor(mask))

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(self._device, non_blocking=True)
