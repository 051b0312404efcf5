"""What a report shows of one model: a few sampled motions, and its scores against the number of samples."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from raymotion.evaluation import metrics
from raymotion.evaluation.evaluator import Evaluator, Predictor
from raymotion.files import Format
from raymotion.nn.randomness import seeded
from raymotion.storage import Folder

SHOWCASE, FILE = Format("showcase", 1), "showcase.json"
CLIPS, FUTURES, FRAMES, CURVE_WINDOWS = 3, 5, 24, 128
CURVE_SAMPLES = (1, 2, 5, 10, 20, 50, 100, 200, 500)
UNIT = 1000
"""Motions are stored as whole thousandths."""


@dataclass(frozen=True)
class Showcase:
    clips: list[dict[str, Any]]
    """Each has `title`, `history`, `truth` and `futures`: the closest sample, then the first few others."""
    stride: int
    """Frames between those that are kept."""
    by_samples: dict[str, dict[str, float]]
    """`apd`, `ade` and `fde` of the first K samples, on `windows` evenly spaced windows."""
    windows: int

    def save(self, folder: Folder) -> None:
        folder.write(FILE, SHOWCASE.dumps(asdict(self), indent=None).encode())

    @classmethod
    def load(cls, folder: Folder) -> Self | None:
        return cls(**SHOWCASE.loads(folder.read(FILE), f"{folder}/{FILE}")) if folder.has(FILE) else None


@torch.no_grad()
def make_showcase(evaluator: Evaluator, predictor: Predictor) -> Showcase:
    """The windows depend on the data alone, so all models show the same ones."""
    corpus, every = evaluator.corpus, evaluator.windows
    windows = every[np.unique(np.linspace(0, len(every) - 1, CURVE_WINDOWS).astype(int))]
    some = Evaluator(corpus, evaluator.split, device=evaluator.device, windows=windows)
    shown = {int(len(windows) * (clip + 0.5) / CLIPS) for clip in range(CLIPS)}
    stride = -(-corpus.spec.horizon // FRAMES)
    counts = [*(k for k in CURVE_SAMPLES if k < predictor.samples), predictor.samples]
    sums, clips = {k: dict.fromkeys(("apd", "ade", "fde"), 0.0) for k in counts}, []

    def thinned(motion: Tensor) -> list[Any]:
        kept = motion[..., (motion.shape[-3] - 1) % stride :: stride, :, :]
        return (UNIT * kept).clamp(-1e6, 1e6).round().int().tolist()

    with seeded(0, evaluator.device):
        for batch in some.batches(predictor, predictor.samples, set()):
            errors = (batch.predictions - batch.future[:, None]).flatten(-2).norm(dim=-1)
            for k, total in sums.items():
                total["apd"] += float(metrics.apd(batch.predictions[:, :k]).sum())
                total["ade"] += float(errors[:, :k].mean(2).amin(1).sum())
                total["fde"] += float(errors[:, :k, -1].amin(1).sum())
            for row in np.flatnonzero(np.isin(batch.windows, list(shown))):
                window, closest = batch.windows[row], int(errors[row].mean(1).argmin())
                take, others = corpus.takes[windows.take[window]], [k for k in range(predictor.samples) if k != closest]
                clip = {
                    "title": f"{take.subject}, {take.name}, frame {windows.start[window] - take.start}",
                    "history": thinned(batch.history[row]),
                    "truth": thinned(batch.future[row]),
                    "futures": thinned(batch.predictions[row, [closest, *others[:FUTURES]]]),
                }
                clips.append(clip)
    means = {str(k): {name: value / len(windows) for name, value in total.items()} for k, total in sums.items()}
    return Showcase(clips, stride, means, len(windows))
