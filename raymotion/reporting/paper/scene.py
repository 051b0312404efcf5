"""The qualitative figure: one test window's truth, and each method's closest future, over time."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import evaluation_windows
from raymotion.errors import InputError
from raymotion.methods.model import load_model
from raymotion.reporting.figures import plain, save_figure
from raymotion.reporting.motion import OBSERVED, bone_lines, on_screen, save_mp4
from raymotion.reporting.paper.rows import Row
from raymotion.reporting.poses import SIDE_COLOURS, sides_of

TIMES = 6
OTHER_SAMPLES = 9
LIVELY = 0.75
"""The default window moves more than this share of all."""
MOST_CANDIDATES = 1000
_ACROSS = 0.8
_DOWN = 1.25
_GHOST = "#d5d5d5"


@dataclass(frozen=True)
class Scene:
    corpus: Corpus
    window: int
    history: np.ndarray
    truth: np.ndarray
    futures: Mapping[str, np.ndarray]
    """`[K, T, J, ·]` for each row's title, with the closest to the truth first."""

    @classmethod
    def sampled(cls, rows: list[Row], corpus: Corpus, window: int, samples: int) -> Self:
        spec = corpus.spec
        start = evaluation_windows(corpus, "test").start[[window]]
        history, truth = np.split(corpus.clips(start, spec.window)[0], [spec.history])
        futures = {}
        for row in rows:
            model = load_model(row.score.models[0])
            observed = corpus.clips(start, spec.history, model.method.uses_rotations)[0]
            drawn = model.sample(observed, samples, diversity=row.score.diversity, units=1, up="z")
            errors = np.linalg.norm((drawn - truth).reshape(samples, spec.horizon, -1), axis=-1).mean(1)
            is_alone = sum(other.name == row.name for other in rows) == 1
            futures[row.name if is_alone else row.title] = np.roll(drawn, -errors.argmin(), axis=0)
        return cls(corpus, window, history, truth, futures)

    @property
    def caption(self) -> str:
        samples = len(next(iter(self.futures.values())))
        return (
            f"Test window {self.window} of {self.corpus.label}. Each row has the closest of {samples} samples over the "
            "truth in grey, and then the end poses of other samples. Left limbs are blue, and right limbs orange."
        )

    def save_figure(self, path: Path) -> Path:
        spec = self.corpus.spec
        frames = np.unique(np.linspace(0, spec.horizon, TIMES + 1).round().astype(int)[1:].clip(1)) - 1
        figure = Figure(figsize=(0.8 * (len(frames) + 4.5), 0.3 + 1.1 * (1 + len(self.futures))), layout="constrained")
        axes = figure.subplots()
        colours = [SIDE_COLOURS[side] for side in sides_of(spec.skeleton)[1:]]
        everything = np.concatenate([self.history, self.truth])

        def draw(pose: np.ndarray, column: float, row: int, ink: str | None = None, alpha: float = 1) -> None:
            # The truth goes with each pose, so that all have the same camera.
            flat = on_screen(self.history[None], np.concatenate([everything, pose[None]])[None], spec.skeleton)[0, -1]
            lines = bone_lines(flat + np.array([_ACROSS * column, -_DOWN * row]), spec.skeleton)
            axes.add_collection(LineCollection(list(lines), colors=ink or colours, linewidths=1.3, alpha=alpha))

        for row, (title, futures) in enumerate([("Truth", self.truth[None]), *self.futures.items()]):
            axes.text(-0.55, -_DOWN * row, plain(title), ha="center", va="center", size=8, rotation=90)
            draw(self.history[0], 0, row, OBSERVED)
            draw(self.history[-1], 1, row, OBSERVED)
            for column, frame in enumerate(frames, start=2):
                draw(self.truth[frame], column, row, _GHOST)
                draw(futures[0, frame], column, row)
            for other in futures[1 : 1 + OTHER_SAMPLES]:
                draw(other[-1], len(frames) + 2.4, row, alpha=0.35)

        seconds = [(1 - spec.history) / spec.fps, 0, *((frames + 1) / spec.fps)]
        for column, time in enumerate(seconds):
            axes.text(_ACROSS * column, 0.7, f"{time:.2g} s".replace("-", "−"), ha="center", size=8)
        axes.text(_ACROSS * (len(frames) + 2.4), 0.7, "other samples", ha="center", size=8)
        for between in (1.5, len(frames) + 1.6):
            axes.axvline(_ACROSS * between, color="#cccccc", linewidth=0.6)
        bottom = -_DOWN * len(self.futures) - 0.7
        axes.set(xlim=(-0.7, _ACROSS * (len(frames) + 3.3)), ylim=(bottom, 0.9), aspect="equal")
        if self.corpus.synthetic:
            axes.text(-0.6, bottom, "Synthetic data", size=7, color="#555555", va="bottom")
        axes.set_axis_off()
        return save_figure(figure, path)

    def save_video(self, path: Path) -> Path:
        spec = self.corpus.spec
        futures = np.stack([self.truth, *(own[0] for own in self.futures.values())])
        title = f"{self.corpus.label}, test window {self.window}: the closest samples"
        captions = [["Truth", *self.futures]]
        return save_mp4(self.history[None], futures[None], spec.skeleton, spec.fps, title, path, captions)


def chosen_window(corpus: Corpus, window: int | None, split: Split = "test") -> int:
    """Check the user's window, or choose a lively one by the true motion alone, so that it flatters no method."""
    starts = evaluation_windows(corpus, split).start
    if window is not None:
        if not 0 <= window < len(starts):
            raise InputError(f"--window {window}: the test split has the windows 0 to {len(starts) - 1}.")
        return window
    candidates = np.arange(0, len(starts), 1 + len(starts) // MOST_CANDIDATES)
    futures = corpus.clips(starts[candidates] + corpus.spec.history, corpus.spec.horizon)
    motion = futures.std(1).reshape(len(futures), -1).sum(1)
    return int(candidates[np.argsort(motion)[int(LIVELY * len(candidates))]])
