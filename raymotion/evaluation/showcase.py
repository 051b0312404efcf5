"""What a report shows of one model: a few sampled motions, and its scores against the number of samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from raymotion.evaluation import metrics
from raymotion.evaluation.evaluator import Evaluator, Predictor
from raymotion.evaluation.outliers import real_poses
from raymotion.files import Format
from raymotion.runtime.seeds import seeded
from raymotion.storage import Folder

SHOWCASE, FILE = Format("showcase", 2), "showcase.json"
CLIPS, FUTURES, FRAMES, CURVE_WINDOWS = 3, 5, 24, 128
CURVE_SAMPLES = (1, 2, 5, 10, 20, 50, 100, 200, 500)
UNIT = 1000
"""Motions are stored as whole thousandths."""


@dataclass(frozen=True)
class Showcase:
    clips: list[dict[str, Any]]
    """Each has `title`, `history`, `truth` and `futures`: the closest sample, then the first few others. `worst` has
    the samples whose poses stray furthest from real ones."""
    stride: int
    """Frames between those that are kept."""
    by_samples: dict[str, dict[str, float]]
    """`apd`, `ade` and `fde` of the first K samples, on `windows` evenly spaced windows."""
    windows: int
    by_diversity: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The clips at the other places of a diversity range. The rest is of its middle."""

    def at(self, diversity: float | None) -> Self:
        return replace(self, clips=self.by_diversity.get(str(diversity), self.clips), by_diversity={})

    def save(self, folder: Folder) -> None:
        folder.write(FILE, SHOWCASE.dumps(vars(self), indent=None).encode())

    @classmethod
    def load(cls, folder: Folder) -> Self | None:
        return cls(**SHOWCASE.loads(folder.read(FILE), f"{folder}/{FILE}")) if folder.has(FILE) else None


@torch.no_grad()
def make_showcase(evaluator: Evaluator, predictor: Predictor, at_places: Mapping[float, Predictor]) -> Showcase:
    """The windows depend on the data alone, so all models show the same ones."""
    corpus, every = evaluator.corpus, evaluator.windows
    windows = every[np.unique(np.linspace(0, len(every) - 1, CURVE_WINDOWS).astype(int))]
    shown = windows[np.unique([int(len(windows) * (clip + 0.5) / CLIPS) for clip in range(CLIPS)])]
    some, few = (Evaluator(corpus, evaluator.split, device=evaluator.device, windows=w) for w in (windows, shown))
    counts = [*(k for k in CURVE_SAMPLES if k < predictor.samples), predictor.samples]
    sums = {k: dict.fromkeys(("apd", "ade", "fde"), 0.0) for k in counts}
    with seeded(0, evaluator.device):
        for batch in some.batches(predictor, predictor.samples, set()):
            errors = (batch.predictions - batch.future[:, None]).flatten(-2).norm(dim=-1)
            for k, total in sums.items():
                total["apd"] += float(metrics.apd(batch.predictions[:, :k]).sum())
                total["ade"] += float(errors[:, :k].mean(2).amin(1).sum())
                total["fde"] += float(errors[:, :k, -1].amin(1).sum())
    means = {str(k): {name: value / len(windows) for name, value in total.items()} for k, total in sums.items()}
    stride = -(-corpus.spec.horizon // FRAMES)
    by_diversity = {str(place): _clips(few, other, stride) for place, other in at_places.items()}
    return Showcase(_clips(few, predictor, stride), stride, means, len(windows), by_diversity)


def _clips(evaluator: Evaluator, predictor: Predictor, stride: int) -> list[dict[str, Any]]:
    corpus, windows, real, clips = evaluator.corpus, evaluator.windows, real_poses(evaluator.corpus), []

    def thinned(motion: Tensor) -> list[Any]:
        kept = motion[..., (motion.shape[-3] - 1) % stride :: stride, :, :]
        return (UNIT * kept).clamp(-1e6, 1e6).round().int().tolist()

    with seeded(0, evaluator.device):
        for batch in evaluator.batches(predictor, predictor.samples, set()):
            for window, history, truth, futures in zip(
                batch.windows, batch.history, batch.future, batch.predictions, strict=True
            ):
                take, closest = (
                    corpus.takes[windows.take[window]],
                    int((futures - truth).flatten(2).norm(dim=2).mean(1).argmin()),
                )
                others = [k for k in range(predictor.samples) if k != closest]
                clip = {
                    "title": f"{take.subject}, {take.name}, frame {windows.start[window] - take.start}",
                    "history": thinned(history),
                    "truth": thinned(truth),
                    "futures": thinned(futures[[closest, *others[:FUTURES]]]),
                }
                if real:
                    strays = real.distances(futures[:, [len(truth) // 2, 3 * len(truth) // 4, -1]]).amax(1)
                    clip["worst"] = thinned(futures[strays.argsort(descending=True)[: 1 + FUTURES].tolist()])
                clips.append(clip)
    return clips
