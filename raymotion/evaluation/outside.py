"""Predictions made outside raymotion."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from raymotion.data.arrays import open_array
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import Evaluator

ROOT_TOLERANCE = 1e-3


class StoredPredictions:
    """A `.npy` file of predictions in evaluation order, read one batch at a time."""

    def __init__(self, path: Path, evaluator: Evaluator, samples: int | None) -> None:
        self._path = path
        shape, spec = open_array(path).shape, evaluator.corpus.spec
        if (
            len(shape) != 5
            or not shape[1]
            or (shape[0], *shape[2:]) != (len(evaluator.windows), spec.horizon, spec.joints, 3)
        ):
            raise InputError(
                f"{path} has shape {shape}. Expected [{len(evaluator.windows)}, K, {spec.horizon}, {spec.joints}, 3] "
                f"for the {evaluator.split} split of '{evaluator.corpus.name}'; check --data and --split against "
                "`raymotion data windows`."
            )
        self.samples = samples or shape[1]
        if self.samples > shape[1]:
            raise InputError(f"{path} holds {shape[1]} samples per window. Lower --samples, or leave it out.")

    def __call__(self, history: Tensor, rows: slice) -> Tensor:
        # Mapped anew for each batch, so that the pages already read leave this process's memory.
        batch = np.array(open_array(self._path)[rows, : self.samples], dtype=np.float32)
        problems = {
            "NaN or infinity. Supply finite metres": ~np.isfinite(batch),
            "a root away from the origin. Subtract joint 0 from every pose": abs(batch[..., 0, :]) > ROOT_TOLERANCE,
        }
        for problem, where in problems.items():
            if where.any():
                raise InputError(f"{self._path}: window {rows.start + np.argwhere(where)[0, 0]} holds {problem}.")
        return torch.from_numpy(batch).to(history.device)
