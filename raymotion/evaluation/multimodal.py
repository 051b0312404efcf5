"""The multimodal futures of a split's windows, found when they are needed and handed out in bounded chunks."""

import threading
from collections.abc import Iterator

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from raymotion.data.corpus import Corpus
from raymotion.data.frames import on_device
from raymotion.data.windows import Windows
from raymotion.errors import InputError
from raymotion.evaluation.formulas import pair_count, pair_distance_sum, with_norms

FUTURES_AT_ONCE = 64


class MultimodalFutures:
    def __init__(self, corpus: Corpus, windows: Windows, rescale: bool, device: torch.device) -> None:
        if rescale and not corpus.spec.rooted:
            raise InputError("The divsamp protocol rescales bones, which 2D data does not have. Use dlow.")
        self._corpus = corpus
        self.rescales = rescale
        self._device = device
        self._starts = windows.start + corpus.spec.history
        self._last_poses = torch.from_numpy(corpus.positions[self._starts - 1]).flatten(1).double()
        self._norms = self._last_poses.square().sum(1)
        self.centre = self._last_poses.mean(0).float().to(device)
        """Poses are taken from here, which keeps their inner products small."""
        # Futures overlap, so each frame is held once.
        rows = np.unique(self._starts[:, None] + np.arange(corpus.spec.horizon))
        self._frames = with_norms(self._centred(corpus.positions[rows]))
        self._first_frames = np.searchsorted(rows, self._starts)
        self._spreads: np.ndarray | None = None
        self._lock = threading.Lock()

    def members(self, window: int) -> np.ndarray:
        """The windows whose last observed pose is close to this one's, itself included."""
        squared = self._norms - 2 * (self._last_poses @ self._last_poses[window]) + self._norms[window]
        return np.flatnonzero((squared < self._corpus.spec.multimodal_radius**2).numpy())

    def chunks(self, window: int, members: np.ndarray) -> Iterator[Tensor]:
        """The futures of `members`, `[P, T, ·]` at a time, as `with_norms` gives them."""
        for first in range(0, len(members), FUTURES_AT_ONCE):
            some = members[first : first + FUTURES_AT_ONCE]
            yield with_norms(self._rescaled(window, some)) if self.rescales else self._futures(some)

    def spread(self, window: int) -> float:
        """The APD of the members' futures. It depends on the data alone, so it is kept."""
        with self._lock:
            if self._spreads is None:
                self._spreads = np.full(len(self._starts), np.nan) if self.rescales else self._all_spreads()
        if np.isnan(self._spreads[window]):
            members = self.members(window)
            total = 0.0
            for index, chunk in enumerate(map(_flat, self.chunks(window, members)), start=1):
                later = map(_flat, self.chunks(window, members[index * FUTURES_AT_ONCE :]))
                total += float(pair_distance_sum(chunk)) + sum(float(pair_distance_sum(chunk, each)) for each in later)
            self._spreads[window] = total / pair_count(len(members))
        return float(self._spreads[window])

    def _all_spreads(self) -> np.ndarray:
        """Give the APD of each window's multimodal futures.

        Windows share most of their members, so the distance between two futures is taken once for all of them.
        """
        count = len(self._starts)
        size = 8 * FUTURES_AT_ONCE
        members = [self.members(window) for window in range(count)]
        ends = np.cumsum([0, *map(len, members)])
        belongs = scipy.sparse.csr_array((np.ones(ends[-1], np.float32), np.concatenate(members), ends), (count, count))
        blocks = [np.arange(first, min(first + size, count)) for first in range(0, count, size)]
        columns = [belongs[:, block] for block in blocks]
        totals = np.zeros(count)
        for index, block in enumerate(blocks):
            futures = _flat(self._futures(block)).double()
            for other in range(index, len(blocks)):
                gaps = torch.cdist(futures, _flat(self._futures(blocks[other])).double()).float()
                pairs = (gaps.triu(1) if other == index else gaps).cpu().numpy()
                totals += columns[other].multiply(columns[index] @ pairs).sum(1)
        return totals / [pair_count(len(each)) for each in members]

    def _futures(self, windows: np.ndarray) -> Tensor:
        horizon = self._corpus.spec.horizon
        width = self._frames.shape[1]
        runs = self._frames.view(-1).unfold(0, horizon * width, width)
        rows = on_device(self._first_frames[windows], self._device)
        return runs.index_select(0, rows).view(-1, horizon, width)

    def _rescaled(self, window: int, members: np.ndarray) -> Tensor:
        corpus = self._corpus
        skeleton = self._corpus.spec.skeleton
        futures = corpus.clips(self._starts[members], corpus.spec.horizon)
        to_pose = skeleton.pose_matrix(skeleton.bones(corpus.positions[self._starts[window]])[1])
        others = futures[members != window]
        futures[members != window] = (skeleton.bones(others)[0].reshape(-1, len(to_pose)) @ to_pose).reshape(
            others.shape
        )
        return self._centred(futures)

    def _centred(self, poses: np.ndarray) -> Tensor:
        return on_device(poses, self._device).flatten(-2) - self.centre


def _flat(chunk: Tensor) -> Tensor:
    return chunk[..., :-2].flatten(1)
