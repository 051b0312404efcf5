"""The data loader: batches for one stage, drawn from one worker's shard of the windows."""

import numpy as np
import torch

from raymotion.data.augmentation import Augmentation, transformed
from raymotion.data.corpus import Corpus, MotionSpec, Split
from raymotion.data.neighbours import NeighbourIndex
from raymotion.data.windows import Windows
from raymotion.errors import InputError
from raymotion.methods import Batch, Stage


def augmentation_of(stage: Stage, spec: MotionSpec) -> Augmentation | None:
    recipe = stage.recipe
    if not (recipe.rotation or recipe.mirror):
        return None
    if stage.rotations or not spec.rooted:
        raise InputError(f"rotation and mirror need 3D positions, which the {stage.name} stage lacks. Set both to 0.")
    return Augmentation(spec.skeleton, recipe.rotation, recipe.mirror)


class WindowLoader:
    def __init__(self, corpus: Corpus, split: Split, shard: Windows, stage: Stage, device: torch.device) -> None:
        self._corpus, self._shard, self._stage, self._device = corpus, shard, stage, device
        self._action_of_take = np.searchsorted(corpus.actions, [take.action for take in corpus.takes])
        self._neighbours = NeighbourIndex(corpus, split, stage.neighbours) if stage.neighbours else None
        self._augmentation = augmentation_of(stage, corpus.spec)

    def next_batch(self, count: int, progress: float, rng: np.random.Generator) -> Batch:
        spec, windows = self._corpus.spec, self._shard.draw(count, rng)
        if self._stage.single_poses:
            poses = self._corpus.clips(windows.start + rng.integers(spec.window, size=count), 1)
            if self._augmentation:
                poses = transformed(poses, self._augmentation.draw(poses[:, 0], rng))
            return Batch(self._tensor(poses[:, :0]), self._tensor(poses), progress)
        motions = [self._corpus.clips(windows.start, spec.window, self._stage.rotations)]
        mask = None
        if self._neighbours:
            others, filled = self._neighbours.draw(windows, rng)
            motions, mask = [*motions, others], self._tensor(filled)
        if self._augmentation:
            maps = self._augmentation.draw(motions[0][:, spec.history - 1], rng)
            motions = [transformed(motion, maps) for motion in motions]
        history, future = self._tensor(motions[0]).split([spec.history, spec.horizon], dim=1)
        neighbours = self._tensor(motions[1]) if self._neighbours else None
        return Batch(history, future, progress, neighbours, mask, self._tensor(self._action_of_take[windows.take]))

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(self._device, non_blocking=True)
