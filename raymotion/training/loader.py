"""The data loader: batches for one stage, drawn from one worker's shard of the windows."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch

from raymotion.data.augmentation import Augmentation, RandomSpeed, transformed
from raymotion.data.corpus import Corpus, MotionSpec, Split
from raymotion.data.neighbours import NeighbourIndex
from raymotion.data.windows import Windows
from raymotion.errors import InputError
from raymotion.methods import Batch, Recipe, Stage
from raymotion.nn.geometry import heading_turns, turned

T = TypeVar("T")
BATCHES_AHEAD = 3


def augmentation_of(stage: Stage, spec: MotionSpec) -> Augmentation | None:
    recipe = stage.recipe
    if not (recipe.rotation or recipe.mirror or recipe.jitter):
        return None
    if stage.rotations or not spec.rooted:
        raise InputError(
            f"rotation, mirror and jitter need 3D positions, which the {stage.name} stage lacks. Set them to 0."
        )
    return Augmentation(spec.skeleton, recipe.rotation, recipe.mirror, recipe.jitter)


class WindowLoader:
    def __init__(
        self, corpus: Corpus, split: Split, shard: Windows, stage: Stage, device: torch.device, recipe: Recipe
    ) -> None:
        """`recipe` is the whole method's, whose heading holds for every stage."""
        self._corpus = corpus
        self._shard = shard if stage.recipe.balanced else replace(shard, weight=np.ones(len(shard)))
        self._stage = stage
        self._device = device
        self._recipe = recipe
        self._action_of_take = np.searchsorted(corpus.actions, [take.action for take in corpus.takes])
        self._neighbours = NeighbourIndex(corpus, split, stage.neighbours) if stage.neighbours else None
        self._augmentation = augmentation_of(stage, corpus.spec)
        self._speed = RandomSpeed(corpus, split, stage.recipe.speed) if stage.recipe.speed else None

    def next_batch(self, count: int, progress: float, rng: np.random.Generator) -> Batch:
        corpus = self._corpus
        spec = self._corpus.spec
        windows = self._shard.draw(count, rng)
        if self._stage.single_poses:
            poses = corpus.clips(windows.start + rng.integers(spec.window, size=count), 1)
            (poses,) = self._transformed([poses], windows, 0, rng)
            return Batch(self._tensor(poses[:, :0]), self._tensor(poses), progress)
        if self._speed:
            motions = [self._speed.clips(windows, rng, self._stage.rotations)]
        else:
            motions = [corpus.clips(windows.start, spec.window, self._stage.rotations)]
        mask = None
        if self._neighbours:
            others, filled = self._neighbours.draw(windows[: math.ceil(count * self._stage.neighbour_share)], rng)
            motions = [*motions, others]
            mask = self._tensor(filled)
        motions = self._transformed(motions, windows, spec.history - 1, rng)
        history, future = self._tensor(motions[0]).split([spec.history, spec.horizon], dim=1)
        neighbours = self._tensor(motions[1]) if self._neighbours else None
        batch = Batch(history, future, progress, neighbours, mask, self._tensor(self._action_of_take[windows.take]))
        if self._stage.recipe.diversity_range is None:
            return batch
        # Each window has its own diversity setting, because batch normalisation would remove a shared one.
        low, high = self._stage.recipe.diversity_range
        settings = self._tensor(rng.random(count, dtype=np.float32))
        return replace(batch, diversity=settings, diversity_weight=low * (high / low) ** settings)

    def prefetched(self, draw: Callable[[int], T], steps: Sequence[int]) -> Iterator[T]:
        """`draw` for each step, in order. A thread works ahead of a GPU; on a CPU it would only take the same core."""
        if self._device.type == "cpu":
            yield from map(draw, steps)
            return
        with ThreadPoolExecutor(1) as thread:
            ahead = deque[Future[T]]()
            for step in steps:
                ahead.append(thread.submit(draw, step))
                if len(ahead) > BATCHES_AHEAD:
                    yield ahead.popleft().result()
            yield from (batch.result() for batch in ahead)

    def _transformed(
        self, motions: list[np.ndarray], windows: Windows, frame: int, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """Turn each window, with its neighbours, to the canonical heading. Then augment it, mirroring at `frame`."""
        if self._recipe.canonical_heading:
            last = self._corpus.positions[windows.start + self._corpus.spec.history - 1]
            turns = heading_turns(torch.from_numpy(last), self._corpus.spec.skeleton)
            motions = [turned(torch.from_numpy(motion), turns[: len(motion)]).numpy() for motion in motions]
        if self._augmentation:
            maps = self._augmentation.draw(motions[0][:, frame], rng)
            motions = [transformed(motion, maps[: len(motion)]) for motion in motions]
        return motions

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        tensor = torch.from_numpy(array)
        if self._device.type != "cuda":
            return tensor.to(self._device)
        with torch.cuda.device(self._device):  # A new thread starts on GPU 0.
            return tensor.pin_memory().to(self._device, non_blocking=True)
