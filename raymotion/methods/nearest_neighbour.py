"""The baseline that answers with the futures of the closest training histories."""

from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import index_windows
from raymotion.methods import MotionSpec, Recipe, Stage
from raymotion.methods.presets import PresetMethod, Presets
from raymotion.nn.geometry import heading_turns, turned
from raymotion.nn.nearest import NearestIndex


class NearestRecipe(Recipe):
    stride: PositiveInt = 5
    """Frames between remembered windows. A larger one gives fewer near copies, and so more diversity."""
    frames: PositiveInt = 15
    """How many of the latest observed frames are compared."""


class NearestNeighbour(PresetMethod[NearestRecipe]):
    """Its model folder holds the training frames, so share it only on the dataset's own terms."""

    presets = Presets(recipe_class=NearestRecipe, fit=lambda recipe, spec: {"frames": spec.history})
    independent_samples = False
    handles_2d = True
    poses: Tensor
    future_starts: Tensor

    def __init__(self, recipe: NearestRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.register_buffer("poses", torch.zeros(0, spec.joints, spec.dims))
        self.register_buffer("future_starts", torch.zeros(0, dtype=torch.long))
        self.register_load_state_dict_pre_hook(_resize_buffers)
        self._index: NearestIndex | None = None

    def stages(self) -> list[Stage]:
        return []

    def fit(self, corpus: Corpus, split: Split) -> None:
        starts = np.searchsorted(corpus.rows(split), index_windows(corpus, split, self.recipe.stride).start)
        self.poses = torch.from_numpy(corpus.poses(split))
        self.future_starts = torch.from_numpy(starts + self.spec.history)
        self._index = None

    def sample(self, history: Tensor, k: int) -> Tensor:
        frames = min(self.recipe.frames, self.spec.history)
        if self._index is None or self._index.vectors.device != history.device:
            self._index = NearestIndex(self._clips(self.future_starts, -frames, 0).flatten(1))
        nearest = self._index.nearest(history[:, -frames:].flatten(1), min(k, len(self.future_starts)))
        # With fewer windows than k, the closest ones repeat.
        chosen = nearest[:, torch.arange(k, device=history.device) % nearest.shape[1]]
        return self._clips(self.future_starts[chosen].flatten(), 0, self.spec.horizon).unflatten(0, chosen.shape)

    def _clips(self, future_starts: Tensor, first: int, stop: int) -> Tensor:
        clips = self.poses[future_starts[:, None] + torch.arange(first, stop, device=future_starts.device)]
        if not self.recipe.canonical_heading:
            return clips
        return turned(clips, heading_turns(self.poses[future_starts - 1], self.spec.skeleton))


def _resize_buffers(module: NearestNeighbour, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    for name, buffer in list(module.named_buffers()):
        if prefix + name in state:
            setattr(module, name, buffer.new_empty(len(state[prefix + name]), *buffer.shape[1:]))
