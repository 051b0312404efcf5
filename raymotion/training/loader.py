"""The data loader: batches for one stage, drawn from one worker's shard of the windows."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from raymotion.data.augmentation import Augmentation, RandomSpeed, transformed
from raymotion.data.corpus import Corpus, MotionSpec, Split
from raymotion.data.frames import batch_device, clips_of, on_device
from raymotion.data.neighbours import NeighbourIndex
from raymotion.data.windows import Windows
from raymotion.errors import InputError
from raymotion.methods import Batch, Recipe, Stage
from raymotion.methods.presets import penalty_slack
from raymotion.nn.geometry import heading_turns
from raymotion.nn.losses.pose_penalty import PosePenalty
from raymotion.runtime.products import batched_product

T = TypeVar("T")
BATCHES_AHEAD = 3


def augmentation_of(stage: Stage, spec: MotionSpec, device: torch.device) -> Augmentation | None:
    recipe = stage.recipe
    if not (recipe.rotation or recipe.mirror or recipe.jitter):
        return None
    if stage.rotations or not spec.rooted:
        raise InputError(
            f"rotation, mirror and jitter need 3D positions, which the {stage.name} stage lacks. Set them to 0."
        )
    return Augmentation(spec.skeleton, recipe.rotation, recipe.mirror, recipe.jitter, device)


class WindowLoader:
    """The host draws index rows and random numbers. The frames are gathered and transformed where they lie."""

    def __init__(
        self, corpus: Corpus, split: Split, shard: Windows, stage: Stage, device: torch.device, recipe: Recipe
    ) -> None:
        """`recipe` is the whole method's, whose heading holds for every stage."""
        self._spec = corpus.spec
        self._shard = shard if stage.recipe.balanced else replace(shard, weight=np.ones(len(shard)))
        self._stage = stage
        self._device = device
        self._home = batch_device(corpus.positions, device)
        self._faces_forward = recipe.canonical_heading
        self._positions = self._frames = on_device(corpus.positions, self._home)
        if stage.rotations:
            assert corpus.rotations is not None
            self._frames = on_device(corpus.rotations, self._home)
        self._action_of_take = np.searchsorted(corpus.actions, [take.action for take in corpus.takes])
        self._neighbours = stage.neighbours and NeighbourIndex(corpus, split, stage.neighbours, self._positions)
        self._augmentation = augmentation_of(stage, corpus.spec, self._home)
        self._speed = RandomSpeed(corpus, split, stage.recipe.speed) if stage.recipe.speed else None
        self._pose_penalty = None
        if stage.has_pose_penalty and corpus.spec.rooted:
            slack = getattr(recipe, "pull_slack", penalty_slack(corpus.spec))
            self._pose_penalty = PosePenalty(corpus, split, slack).to(device)

    def next_batch(self, count: int, progress: float, rng: np.random.Generator) -> Batch:
        spec, stage = self._spec, self._stage
        windows = self._shard.draw(count, rng)
        starts, actions = on_device(np.stack([windows.start, self._action_of_take[windows.take]]), self._home)
        if stage.single_poses:
            rows = starts + on_device(rng.integers(spec.window, size=count), self._home)
            (poses,) = self._transformed([clips_of(self._positions, rows, 1)], starts, 0, rng)
            return Batch(poses[:, :0], poses, progress)
        if self._speed:
            clips = self._speed.clips(self._frames, windows, rng)
            motions = [nn.functional.normalize(clips, dim=-1) if stage.rotations else clips]
        else:
            motions = [clips_of(self._frames, starts, spec.window)]
        mask = None
        if self._neighbours:
            others, filled = self._neighbours.draw(windows[: math.ceil(count * stage.neighbour_share)], rng)
            motions.append(others)
            mask = self._delivered(filled)
        motions = self._transformed(motions, starts, spec.history - 1, rng)
        history, future = motions[0].split([spec.history, spec.horizon], dim=1)
        neighbours = motions[1] if self._neighbours else None
        actions = self._delivered(actions)
        batch = Batch(history, future, progress, neighbours, mask, actions, pose_penalty=self._pose_penalty)
        if stage.recipe.diversity_range is None:
            return batch
        # Each window has its own diversity setting, because batch normalisation would remove a shared one.
        low, high = stage.recipe.diversity_range
        settings = on_device(rng.random(count, dtype=np.float32), self._device)
        return replace(batch, diversity=settings, diversity_weight=low * (high / low) ** settings)

    def prefetched(self, draw: Callable[[int], T], steps: Sequence[int]) -> Iterator[T]:
        """`draw` for each step, in order. Where the CPU makes another device's batches, a thread works ahead."""
        if self._home == self._device:
            yield from map(draw, steps)
            return
        with ThreadPoolExecutor(1) as thread:
            ahead = deque[Future[T]]()
            for step in steps:
                ahead.append(thread.submit(draw, step))
                if len(ahead) > BATCHES_AHEAD:
                    yield ahead.popleft().result()
            yield from (batch.result() for batch in ahead)

    def _transformed(self, motions: list[Tensor], starts: Tensor, frame: int, rng: np.random.Generator) -> list[Tensor]:
        """Turn each window, with its neighbours, to the canonical heading. Then augment it, mirroring at `frame`."""
        maps = None
        if self._faces_forward:
            last = self._positions.index_select(0, starts + (self._spec.history - 1))
            maps = heading_turns(last, self._spec.skeleton)
        if self._augmentation and maps is None:
            maps = self._augmentation.draw(motions[0][:, frame], rng)
        elif self._augmentation and maps is not None:  # As one map, so that the frames are gone through once.
            drawn = self._augmentation.draw(batched_product(motions[0][:, frame], maps), rng)
            maps = batched_product(maps[:, None], drawn.unflatten(1, (-1, 3))).flatten(1, 2)
        if maps is not None:
            motions = [transformed(motion, maps[: len(motion)]) for motion in motions]
        return [self._delivered(motion) for motion in motions]

    def _delivered(self, tensor: Tensor) -> Tensor:
        if tensor.is_cuda or self._device.type != "cuda":
            return tensor.to(self._device)
        with torch.cuda.device(self._device):  # A new thread starts on GPU 0.
            return tensor.pin_memory().to(self._device, non_blocking=True)
