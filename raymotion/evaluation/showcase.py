"""What a report shows of one model: a few sampled motions, and its scores against the number of samples."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from raymotion.evaluation import formulas
from raymotion.evaluation.batches import Predicted
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.predictor import Predictor
from raymotion.evaluation.reliability import Bin
from raymotion.nn.root_path import RootPath
from raymotion.runtime.seeds import seeded
from raymotion.storage import Folder
from raymotion.storage.formats import SHOWCASE

FILE = "showcase.json"
CLIPS = 3
FUTURES = 5
FRAMES = 24
CURVE_WINDOWS = 128
CURVE_SAMPLES = (1, 2, 5, 10, 20, 50, 100, 200, 500)
UNIT = 1000
"""Motions are stored as whole thousandths."""


@dataclass(frozen=True)
class Showcase:
    clips: list[dict[str, Any]]
    """Each has `title`, `history`, `truth` and `futures`: the closest sample, then the first few others. `worst` has
    the samples whose poses stray furthest from real ones. A model with probabilities has its `futures` from the
    likeliest down, the index of the `closest`, and the `probabilities` and `worst_probabilities`. For data with a path,
    `paths` has the root's places under the same names, each as a pose of one joint."""
    stride: int
    """Frames between those that are kept."""
    by_samples: dict[str, dict[str, float]]
    """`apd`, `ade` and `fde` of the first K samples, on `windows` evenly spaced windows."""
    windows: int
    by_diversity: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The clips at the other settings of a diversity range. The rest is of its middle."""
    reliability: list[Bin] = field(default_factory=list)
    """Of a model with probabilities, on all the windows."""

    def at(self, diversity: float | None) -> Self:
        return replace(self, clips=self.by_diversity.get(str(diversity), self.clips), by_diversity={})

    def save(self, folder: Folder) -> None:
        folder.write(FILE, SHOWCASE.dumps(vars(self), indent=None).encode())

    @classmethod
    def load(cls, folder: Folder) -> Self | None:
        return cls(**SHOWCASE.loads(folder.read(FILE), f"{folder}/{FILE}")) if folder.has(FILE) else None


@torch.no_grad()
def make_showcase(
    evaluator: Evaluator,
    predictor: Predictor,
    at_settings: Mapping[float, Predictor],
    reliability: list[Bin],
    root_path: RootPath | None,
) -> Showcase:
    """Sample the clips and the curves. Their windows depend on the data alone, so all models show the same ones."""
    corpus = evaluator.corpus
    spaced = evaluator.windows[np.unique(np.linspace(0, len(evaluator.windows) - 1, CURVE_WINDOWS).astype(int))]
    played = spaced[np.unique([int(len(spaced) * (clip + 0.5) / CLIPS) for clip in range(CLIPS)])]
    for_curves = evaluator.on(spaced)
    for_clips = evaluator.on(played)
    stride = math.ceil(corpus.spec.horizon / FRAMES)
    return Showcase(
        clips=_clips(for_clips, predictor, stride, root_path),
        stride=stride,
        by_samples=_curves(for_curves, predictor),
        windows=len(spaced),
        by_diversity={
            str(setting): _clips(for_clips, other, stride, root_path) for setting, other in at_settings.items()
        },
        reliability=reliability,
    )


def _curves(evaluator: Evaluator, predictor: Predictor) -> dict[str, dict[str, float]]:
    counts = [*(k for k in CURVE_SAMPLES if k < predictor.samples), predictor.samples]
    sums = {k: dict.fromkeys(("apd", "ade", "fde"), 0.0) for k in counts}
    with seeded(0, evaluator.device):
        for (batch,) in evaluator.batches(predictor, predictor.samples):
            errors = formulas.frame_errors(batch.predictions, batch.future)
            for k, total in sums.items():
                total["apd"] += float(formulas.apd(batch.predictions[:, :k]).sum())
                total["ade"] += float(formulas.best(errors[:, :k].mean(2)).sum())
                total["fde"] += float(formulas.best(errors[:, :k, -1]).sum())
    windows = len(evaluator.windows)
    return {str(k): {name: value / windows for name, value in total.items()} for k, total in sums.items()}


def _clips(evaluator: Evaluator, predictor: Predictor, stride: int, root_path: RootPath | None) -> list[dict[str, Any]]:
    with seeded(0, evaluator.device):
        batches = (replace(batch, root_path=root_path) for (batch,) in evaluator.batches(predictor, predictor.samples))
        return [_clip(evaluator, batch, row, stride) for batch in batches for row in range(len(batch.windows))]


def _clip(evaluator: Evaluator, batch: Predicted, row: int, stride: int) -> dict[str, Any]:
    window = batch.windows[row]
    take = evaluator.corpus.takes[evaluator.windows.take[window]]
    futures = batch.predictions[row]
    closest = int(batch.errors()[row].mean(1).argmin())
    probabilities = None if batch.probabilities is None else batch.probabilities[row]
    shown = _shown(closest, len(futures), probabilities)
    clip: dict[str, Any] = {
        "title": f"{take.subject}, {take.name}, frame {evaluator.windows.start[window] - take.start}",
        "history": _thinned(batch.history[row], stride),
        "truth": _thinned(batch.future[row], stride),
        "futures": _thinned(futures[shown], stride),
    }
    paths = None if batch.root is None or not batch.root_path else batch.paths()[row, :, :, None]
    if batch.root is not None and paths is not None:
        history, truth = batch.root[row, :, None].split([batch.spec.history, batch.spec.horizon])
        places = {"history": history, "truth": truth, "futures": paths[shown]}
        clip["paths"] = {name: _thinned(own, stride) for name, own in places.items()}
    if probabilities is not None:
        clip["closest"] = shown.index(closest)
        clip["probabilities"] = _rounded(probabilities[shown])
    if real := evaluator.real_poses:
        frames = futures.shape[1]
        strays = real.distances(futures[:, [frames // 2, 3 * frames // 4, -1]]).amax(1)
        least_natural = strays.argsort(descending=True)[: 1 + FUTURES].tolist()
        clip["worst"] = _thinned(futures[least_natural], stride)
        if paths is not None:
            clip["paths"]["worst"] = _thinned(paths[least_natural], stride)
        if probabilities is not None:
            clip["worst_probabilities"] = _rounded(probabilities[least_natural])
    return clip


def _shown(closest: int, samples: int, probabilities: Tensor | None) -> list[int]:
    """Choose the closest sample, and a few others."""
    if probabilities is None:
        others = [k for k in range(samples) if k != closest]
        return [closest, *others[:FUTURES]]
    ranking = probabilities.argsort(descending=True, stable=True).tolist()
    others = [k for k in ranking if k != closest]
    # Mostly likely ones, but down to the least likely, so that the whole spread shows.
    ranks = np.maximum(np.arange(FUTURES), np.geomspace(1, max(1, len(others)), FUTURES).round() - 1)
    chosen = {closest, *(others[int(rank)] for rank in ranks if rank < len(others))}
    return [k for k in ranking if k in chosen]


def _rounded(probabilities: Tensor) -> list[float]:
    return [round(probability, 4) for probability in probabilities.tolist()]


def _thinned(motion: Tensor, stride: int) -> list[Any]:
    """Keep every `stride`-th frame up to the last, in whole thousandths."""
    kept = motion[..., (motion.shape[-3] - 1) % stride :: stride, :, :]
    return (UNIT * kept).clamp(-1e6, 1e6).round().int().tolist()
