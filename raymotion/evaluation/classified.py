"""The metrics that need the action classifier. They come last, from frames that were set aside while sampling."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from raymotion.evaluation.classifier import ActionClassifier, frames_read

BYTES_IN_MEMORY = 200_000_000
MOTIONS_AT_ONCE = 256
PREDICTED = slice(None, -2)
STILL = slice(-2, -1)
REAL = slice(-1, None)
"""Where `SetAside` keeps each kind of future."""


class _Frames(NamedTuple):
    windows: np.ndarray
    past: np.ndarray
    futures: np.ndarray


class SetAside:
    """The frames that the classifier reads. A large split's go to a temporary file."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(BYTES_IN_MEMORY)  # noqa: SIM115 (`batches` closes it.)
        self._waiting: list[_Frames] = []
        self._saved = 0

    def add(self, windows: np.ndarray, history: Tensor, future: Tensor, predictions: Tensor) -> None:
        """Keep some windows. Each gets two more futures after its predictions: zero velocity's, and the true one."""
        still = history[:, None, -1:].expand_as(future[:, None])
        past, _ = frames_read(history, future)
        futures = torch.cat([frames_read(history, each)[1] for each in (predictions, still, future[:, None])], dim=1)
        if self._waiting and self._waiting[0].futures.shape[1] != futures.shape[1]:
            self._save()
        self._waiting.append(_Frames(windows, past.cpu().numpy(), futures.cpu().numpy()))
        if sum(len(frames.windows) for frames in self._waiting) * futures.shape[1] >= MOTIONS_AT_ONCE:
            self._save()

    def batches(self, device: torch.device) -> Iterator[tuple[np.ndarray, Tensor, Tensor]]:
        """Yield the windows, their histories and their futures. They can be read once."""
        self._save()
        with self._file as file:
            file.seek(0)
            for _ in range(self._saved):
                windows = np.lib.format.read_array(file)
                past = torch.tensor(np.lib.format.read_array(file), device=device)
                futures = torch.tensor(np.lib.format.read_array(file), device=device)
                yield windows, past, futures

    def _save(self) -> None:
        if self._waiting:
            for parts in zip(*self._waiting, strict=True):
                np.lib.format.write_array(self._file, np.concatenate(parts))
            self._saved += 1
            self._waiting = []


class Classified:
    """What the classifier makes of a batch of `SetAside`. A formula gives `[B]`, for one kind of class."""

    @torch.no_grad()
    def __init__(self, classifier: ActionClassifier, past: Tensor, futures: Tensor, actions: Tensor) -> None:
        count = futures.shape[1]
        flat = classifier.features(past.repeat_interleave(count, 0), futures.flatten(0, 1))
        self._features = {kind: features.unflatten(0, (-1, count)) for kind, features in flat.items()}
        self._hits = {kind: classifier.hits(kind, features, actions) for kind, features in self._features.items()}

    def accuracy(self, kind: str, futures: slice) -> Tensor | None:
        """Give the share of the `PREDICTED`, `STILL` or `REAL` futures that are classed as their window's action."""
        return self._hits[kind][:, futures].mean(1) if kind in self._hits else None

    def moments(self, kind: str) -> dict[str, Tensor] | None:
        """Give the mean and the second moment of the predicted and of the real futures' features."""
        if kind not in self._features:
            return None
        moments = {}
        for side, futures in (("predicted", PREDICTED), ("real", REAL)):
            features = self._features[kind][:, futures].double()
            moments[f"{side} mean"] = features.mean(1)
            moments[f"{side} moment"] = features.mT @ features / features.shape[1]
        return moments
