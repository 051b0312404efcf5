"""Batches for one stage, drawn from one worker's shard of the windows."""

import numpy as np
import torch

from raymotion.data.corpus import Corpus, Split
from raymotion.data.neighbours import NeighbourIndex
from raymotion.data.windows import Windows
from raymotion.methods import Batch, Stage


class Feed:
    def __init__(self, corpus: Corpus, split: Split, shard: Windows, stage: Stage, device: torch.device) -> None:
        self._corpus, self._shard, self._stage, self._device = corpus, shard, stage, device
        self._action_of_take = np.searchsorted(corpus.actions, [take.action for take in corpus.takes])
        self._neighbours = NeighbourIndex(corpus, split, stage.neighbours) if stage.neighbours else None

    def draw(self, count: int, progress: float, rng: np.random.Generator) -> Batch:
        spec, windows = self._corpus.spec, self._shard.draw(count, rng)
        if self._stage.single_poses:
            poses = self._tensor(self._corpus.clips(windows.start + rng.integers(spec.window, size=count), 1))
            return Batch(poses[:, :0], poses, progress)
        clips = self._tensor(self._corpus.clips(windows.start, spec.window, self._stage.rotations))
        history, future = clips.split([spec.history, spec.horizon], dim=1)
        neighbours, mask = map(self._tensor, self._neighbours.draw(windows, rng)) if self._neighbours else (None, None)
        return Batch(history, future, progress, neighbours, mask, self._tensor(self._action_of_take[windows.take]))

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(self._device, non_blocking=True)
