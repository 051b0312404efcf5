"""The metrics that need the action classifier. They come last, from frames that were set aside while sampling."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np
import torch
from torch import Tensor

from raymotion.evaluation import names
from raymotion.evaluation.classifier import ActionClassifier, frames_read

BYTES_IN_MEMORY = 200_000_000
MOTIONS_AT_ONCE = 256


class SetAside:
    """The frames that the classifier reads. A large split's go to a temporary file."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(BYTES_IN_MEMORY)  # noqa: SIM115 (`batches` closes it.)
        self._waiting: list[list[np.ndarray]] = []
        self._saved = 0

    def add(self, windows: np.ndarray, history: Tensor, future: Tensor, predictions: Tensor) -> None:
        """Each window gets two more futures after its predictions: zero velocity's, and the true one."""
        others = history[:, None, -1:].expand_as(future[:, None]), future[:, None]
        pasts, futures = zip(*(frames_read(history, each) for each in (predictions, *others)), strict=True)
        arrays = [windows, pasts[0].cpu().numpy(), torch.cat(futures, dim=1).cpu().numpy()]
        if self._waiting and self._waiting[0][2].shape[1] != arrays[2].shape[1]:
            self._save()
        self._waiting.append(arrays)
        if sum(len(each[0]) for each in self._waiting) * arrays[2].shape[1] >= MOTIONS_AT_ONCE:
            self._save()

    def batches(self, device: torch.device) -> Iterator[tuple[np.ndarray, Tensor, Tensor]]:
        """The windows, their histories and their futures. They can be read once."""
        self._save()
        with self._file as file:
            file.seek(0)
            for _ in range(self._saved):
                windows, past, futures = (np.lib.format.read_array(file) for _ in range(3))
                yield windows, torch.tensor(past, device=device), torch.tensor(futures, device=device)

    def _save(self) -> None:
        for parts in zip(*self._waiting, strict=True):
            np.lib.format.write_array(self._file, np.concatenate(parts))
        self._saved, self._waiting = self._saved + bool(self._waiting), []


@torch.no_grad()
def classified(classifier: ActionClassifier, past: Tensor, futures: Tensor, actions: Tensor) -> dict[str, Tensor]:
    """What a batch of `SetAside` contributes to each metric."""
    values, count = dict[str, Tensor](), futures.shape[1]
    read = classifier.features(past.repeat_interleave(count, 0), futures.flatten(0, 1))
    for kind, flat in read.items():
        features = flat.unflatten(0, (-1, count))
        hits = classifier.hits(kind, features, actions)
        if kind == "context":
            values |= dict(zip(names.CLASSIFIED[kind], (hits[:, :-2].mean(1), hits[:, -2], hits[:, -1]), strict=True))
            continue
        accuracy, distance, real_accuracy = names.CLASSIFIED[kind]
        values |= {accuracy: hits[:, :-2].mean(1), real_accuracy: hits[:, -1]}
        for side, own in (("made", features[:, :-2].double()), ("real", features[:, -1:].double())):
            values[f"{distance} {side} mean"] = own.mean(1)
            values[f"{distance} {side} moment"] = own.mT @ own / own.shape[1]
    return values
