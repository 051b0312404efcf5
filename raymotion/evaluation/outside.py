"""Predictions made outside raymotion."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from raymotion.data.arrays import open_array
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import Evaluator, Predictor

TOLERANCE = 1e-3


def stored_predictions(path: Path, evaluator: Evaluator, samples: int | None) -> Predictor:
    """A `.npy` file of predictions in evaluation order, read one batch at a time."""
    shape, spec = open_array(path).shape, evaluator.corpus.spec
    rotations = spec.rig is not None and spec.rig.exact and shape[-2:] == (len(spec.rig.joints), 4)
    pose = shape[-2:] if rotations else (spec.joints, spec.dims)
    if len(shape) != 5 or not shape[1] or (shape[0], *shape[2:]) != (len(evaluator.windows), spec.horizon, *pose):
        raise InputError(
            f"{path} has shape {shape}. Expected [{len(evaluator.windows)}, K, {spec.horizon}, {pose[0]}, {pose[1]}] "
            f"for the {evaluator.split} split of '{evaluator.corpus.name}'; check --data and --split against "
            "`raymotion data windows`."
        )
    if samples and samples > shape[1]:
        raise InputError(f"{path} holds {shape[1]} samples per window. Lower --samples, or leave it out.")

    def predict(history: Tensor, rows: slice) -> Tensor:
        # Mapped anew for each batch, so that the pages already read leave this process's memory.
        batch = np.array(open_array(path)[rows, :samples], dtype=np.float32)
        problems = {"NaN or infinity. Supply finite numbers": ~np.isfinite(batch)}
        if rotations:
            problems["a quaternion that is not of unit length"] = abs(np.linalg.norm(batch, axis=-1) - 1) > TOLERANCE
        elif spec.rooted:
            problems["a root away from the origin. Subtract joint 0 from every pose"] = (
                abs(batch[..., 0, :]) > TOLERANCE
            )
        for problem, where in problems.items():
            if where.any():
                raise InputError(f"{path}: window {rows.start + np.argwhere(where)[0, 0]} holds {problem}.")
        return torch.from_numpy(batch).to(history.device)

    return Predictor(predict, samples or shape[1], rotations)
