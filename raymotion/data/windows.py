"""Windows as index rows. Frames are gathered only when a batch needs them."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from raymotion.data.corpus import Corpus, Split
from raymotion.errors import InputError

FEW_VALIDATION_WINDOWS = 100


@dataclass(frozen=True, eq=False)
class Windows:
    take: np.ndarray
    """Each window's index into `Corpus.takes`."""
    start: np.ndarray
    """The corpus row of each window's first frame."""
    weight: np.ndarray
    """Each window's chance when one draws a subject, then a take, then a start, each uniformly."""

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.take[rows], self.start[rows], self.weight[rows])

    @cached_property
    def _cumulative_weight(self) -> np.ndarray:
        return np.cumsum(self.weight)

    def draw(self, count: int, rng: np.random.Generator) -> Self:
        cumulative = self._cumulative_weight
        return self[np.searchsorted(cumulative, rng.random(count) * cumulative[-1])]

    def actions(self, corpus: Corpus) -> np.ndarray:
        return np.array([take.action for take in corpus.takes])[self.take]


def index_windows(corpus: Corpus, split: Split, stride: int, spare: int = 0, first: int = 0) -> Windows:
    """Every `stride`-th window of a take from frame `first` on that leaves `spare` frames after it. May be empty."""
    spans = [take.rows(split) for take in corpus.takes]
    starts = [np.arange(span.start + first, span.stop - corpus.spec.window + 1 - spare, stride) for span in spans]
    counts = np.array([len(rows) for rows in starts])
    takes_of = Counter(take.subject for take, count in zip(corpus.takes, counts, strict=True) if count)
    draws = np.array([len(takes_of) * takes_of[take.subject] for take in corpus.takes]) * counts
    if corpus.spec.benchmark == "amass":  # Its papers draw all windows alike.
        draws[:] = counts.sum()
    take = np.repeat(np.arange(len(starts)), counts)
    return Windows(take, np.concatenate(starts), 1 / draws[take])


def training_windows(corpus: Corpus, split: Split = "train") -> Windows:
    return _required(index_windows(corpus, split, stride=1), corpus, split)


def scored_windows(corpus: Corpus, split: Split) -> Windows:
    """The benchmark's windows: they start at `range(0, frames - H - T, H)` in each take. May be empty.

    A small validation split is covered five times as densely, to steady the scores that sweeps select on.
    """
    if corpus.spec.benchmark == "amass":  # Its futures begin at frames 180, 300, 420, …
        return index_windows(corpus, split, corpus.spec.horizon, first=corpus.spec.window if split == "test" else 0)
    windows = index_windows(corpus, split, corpus.spec.history, spare=1)
    if split == "validation" and len(windows) < FEW_VALIDATION_WINDOWS:
        return index_windows(corpus, split, max(1, corpus.spec.history // 5), spare=1)
    return windows


def evaluation_windows(corpus: Corpus, split: Split) -> Windows:
    return _required(scored_windows(corpus, split), corpus, split)


def _required(windows: Windows, corpus: Corpus, split: Split) -> Windows:
    if not len(windows):
        raise InputError(
            f"The {split} split of '{corpus.name}' holds no window. Add takes of more than {corpus.spec.window} "
            "frames for that split; `raymotion data info` shows what was left out."
        )
    return windows


def published_clips(corpus: Corpus) -> Windows:
    """The 8 windows per action of Human3.6M's subject 5 on which papers report Euler-angle errors."""
    takes = {take.name.lower(): index for index, take in enumerate(corpus.takes) if take.subject == "S5"}
    actions = [action for action in corpus.actions if {f"{action}_1", f"{action}_2"} <= takes.keys()]
    spec = corpus.spec
    rows = []
    chosen = [corpus.takes[index] for index in takes.values()]
    if not actions or spec.fps != 25 or spec.history > 66 or spec.horizon > 100 or any(t.frames < 167 for t in chosen):
        raise InputError(
            "The published clips need Human3.6M as exponential maps at 25 Hz, with both takes of an action by S5, and "
            "at most 66 frames observed and 100 predicted."
        )
    for action in actions:
        rng = np.random.RandomState(1234567890)
        for index in [takes[f"{action}_1"], takes[f"{action}_2"]] * 4:
            take = corpus.takes[index]
            rows.append((index, take.start + rng.randint(16, take.frames - 150) + 50 - spec.history))
    indices, starts = np.array(rows).T
    return Windows(indices, starts, np.full(len(rows), 1 / len(rows)))
