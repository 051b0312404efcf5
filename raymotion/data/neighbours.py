"""The multimodal neighbour index: other futures that followed a pose like this window's last one."""

from functools import lru_cache

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from raymotion.data.corpus import Corpus, Split
from raymotion.data.mapped import BYTES_IN_MEMORY
from raymotion.data.windows import Windows, index_windows
from raymotion.settings import Settings

SUBJECTS_REMEMBERED = 512
MOST_CANDIDATES = 50_000


class NeighbourRule(Settings):
    """Which other training windows count as plausible futures of a history.

    Example:
        >>> Stage("fit", self.net, self.loss, weights, self.recipe, neighbours=NeighbourRule(count=4))
    """

    count: PositiveInt = 10
    """The most futures drawn for one window."""
    stride: PositiveInt = 20
    """Frames between candidate windows."""
    radius: PositiveFloat = 0.5
    """A candidate's last observed pose must be this close (L2 over all coordinates)."""
    min_gap: NonNegativeFloat = 0.1
    """Its future must differ by this much (mean joint distance), so that near copies do not count."""


class NeighbourIndex:
    """An exact flat index over the candidates of one split, with their bones rescaled to the asking subject's.

    It holds one row per candidate and answers a batch with one matrix product, so no list of pairs is ever stored.
    """

    def __init__(self, corpus: Corpus, split: Split, rule: NeighbourRule) -> None:
        self.corpus = corpus
        self.rule = rule
        spec = corpus.spec
        small = corpus.positions.nbytes < BYTES_IN_MEMORY
        self._known = self._directions_of(corpus.positions) if small else None
        starts = index_windows(corpus, split, rule.stride).start
        self._future_starts = starts[:: 1 + len(starts) // MOST_CANDIDATES] + spec.history
        self._last_directions = self._directions(self._future_starts - 1)
        self._sum_coordinates = np.repeat(np.eye(spec.joints, dtype=np.float32)[:, 1:], 3, axis=0)

        spans: dict[str, list[np.ndarray]] = {}
        for take in corpus.takes:
            if rows := take.rows(split):
                poses = corpus.positions[rows.start : rows.stop : 1 if small else 50]
                spans.setdefault(take.subject, []).append(spec.skeleton.bones(poses)[1])
        self._lengths = {
            subject: np.concatenate(parts).mean(axis=0, dtype=np.float64) for subject, parts in spans.items()
        }
        # Bounded, because where every take is its own subject this would be a takes × candidates matrix.
        self._rescaling = lru_cache(SUBJECTS_REMEMBERED)(self._rescale)

    def _directions(self, rows: np.ndarray) -> np.ndarray:
        """Give the bone directions of these rows.

        A large corpus's are computed as they are needed, or each worker would hold as much again as its frames.
        """
        return self._directions_of(self.corpus.positions[rows]) if self._known is None else self._known[rows]

    def _directions_of(self, poses: np.ndarray) -> np.ndarray:
        return self.corpus.spec.skeleton.bones(poses)[0].reshape(len(poses), 3 * (poses.shape[1] - 1))

    def _rescale(self, subject: str) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that gives bone directions this subject's lengths, and each rescaled candidate's squared norm."""
        to_pose = self.corpus.spec.skeleton.pose_matrix(self._lengths[subject].astype(np.float32))
        return to_pose, np.square(self._last_directions @ to_pose).sum(axis=1)

    def draw(self, windows: Windows, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` futures per window, `[B, count, T, J, 3]`, and the mask `[B, count]` of filled places."""
        spec = self.corpus.spec
        count = self.rule.count
        clips = self.corpus.clips(windows.start + spec.history - 1, spec.horizon + 1)
        clips = clips.reshape(len(windows), spec.horizon + 1, -1)
        subjects = [self.corpus.takes[take].subject for take in windows.take]
        # Rescaling is linear, so it moves from every candidate to the one query.
        queries = np.stack(
            [self._rescaling(subject)[0] @ clip[0] for subject, clip in zip(subjects, clips, strict=True)]
        )
        products = queries @ self._last_directions.T

        futures = np.zeros((len(windows), count, *clips[0, 1:].shape), dtype=np.float32)
        filled = np.zeros((len(windows), count), dtype=bool)
        for row, (subject, clip) in enumerate(zip(subjects, clips, strict=True)):
            squared = self._rescaling(subject)[1] - 2 * products[row] + clip[0] @ clip[0]
            close = rng.permutation(np.flatnonzero(squared < self.rule.radius**2))
            found = 0
            while found < count and len(close):
                tried = close[: count - found + 1]
                close = close[count - found + 1 :]
                kept = self._distinct_futures(tried, subject, clip[1:])[: count - found]
                futures[row, found : found + len(kept)] = kept
                found += len(kept)
            filled[row, :found] = True
        return futures.reshape(len(windows), count, spec.horizon, spec.joints, 3), filled

    def _distinct_futures(self, candidates: np.ndarray, subject: str, own: np.ndarray) -> np.ndarray:
        rows = self._future_starts[candidates, None] + np.arange(len(own))
        futures = (self._directions(rows.ravel()) @ self._rescaling(subject)[0]).reshape(len(candidates), *own.shape)
        gaps = np.sqrt(np.square(futures - own) @ self._sum_coordinates).mean(axis=(1, 2))
        return futures[gaps >= self.rule.min_gap]
