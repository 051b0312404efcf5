"""The multimodal futures of a split's windows, found when they are needed and handed out in bounded chunks."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows
from raymotion.errors import InputError
from raymotion.evaluation.metrics import pair_count, pair_distance_sum
from raymotion.evaluation.protocols import MULTIMODAL_RADIUS

FUTURES_AT_ONCE = 128


class MultimodalFutures:
    def __init__(self, corpus: Corpus, windows: Windows, rescale: bool, device: torch.device) -> None:
        if rescale and not corpus.spec.rooted:
            raise InputError("The divsamp protocol rescales bones, which 2D data does not have. Use dlow.")
        self._corpus, self._rescale, self._device = corpus, rescale, device
        self._starts = windows.start + corpus.spec.history
        self._last_poses = torch.from_numpy(corpus.positions[self._starts - 1]).flatten(1).double()
        self._norms = self._last_poses.square().sum(1)
        self._spreads: dict[int, float] = {}

    def members(self, window: int) -> np.ndarray:
        """The windows whose last observed pose is close to this one's, itself included."""
        squared = self._norms - 2 * (self._last_poses @ self._last_poses[window]) + self._norms[window]
        return np.flatnonzero((squared < MULTIMODAL_RADIUS**2).numpy())

    def chunks(self, window: int, members: np.ndarray) -> Iterator[Tensor]:
        """The members' futures, `[P, T, J, 3]` at a time."""
        corpus, skeleton = self._corpus, self._corpus.spec.skeleton
        for first in range(0, len(members), FUTURES_AT_ONCE):
            some = members[first : first + FUTURES_AT_ONCE]
            futures = corpus.clips(self._starts[some], corpus.spec.horizon)
            if self._rescale:
                to_pose = skeleton.pose_matrix(skeleton.bones(corpus.positions[self._starts[window]])[1])
                others = futures[some != window]
                directions = skeleton.bones(others)[0].reshape(-1, len(to_pose))
                futures[some != window] = (directions @ to_pose).reshape(others.shape)
            yield torch.from_numpy(futures).to(self._device)

    def spread(self, window: int, members: np.ndarray) -> float:
        """The APD of the members' futures. It depends on the data alone, so it is kept."""
        if window not in self._spreads:
            total = 0.0
            for index, chunk in enumerate(self.chunks(window, members), start=1):
                total += float(pair_distance_sum(chunk.flatten(1)))
                for later in self.chunks(window, members[index * FUTURES_AT_ONCE :]):
                    total += float(pair_distance_sum(chunk.flatten(1), later.flatten(1)))
            self._spreads[window] = total / pair_count(len(members))
        return self._spreads[window]
