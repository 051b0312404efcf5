"""Predictions made outside raymotion: find them in their file, match them to our windows, and check them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from raymotion.datasets.arrays import StoredArray, open_array, stored_arrays
from raymotion.errors import InputError, listed
from raymotion.evaluation import continuity
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.layouts import Motions, futures_in
from raymotion.evaluation.predictor import Predictor
from raymotion.limits import MOST_SAMPLES

logger = logging.getLogger(__name__)
TOLERANCE = 1e-3
FRAMES_MATCHED = 4
SAMPLES_CHECKED = 5
USUAL_KEYS = {"predictions", "prediction", "pred", "preds", "futures", "samples"}
PROBABILITY_KEYS = ("probabilities", "probability", "probs")
PROBABILITY_TOLERANCE = 1e-2
HISTORY_KEYS = ("history", "history_rotations")


@contextmanager
def stored_predictions(
    path: Path,
    evaluator: Evaluator,
    samples: int | None,
    key: str | None,
    layout: str | None,
    scratch: Path,
    probabilities: Path | None = None,
) -> Iterator[tuple[Predictor, list[str]]]:
    """Yield a predictor that reads the file a batch at a time, and the warnings that its scores come with."""
    with stored_arrays(path, lambda names: _keys(names, key, path), scratch) as arrays:
        if key is not None and arrays[0].file == path:
            raise InputError(f"{path} holds a single array. Leave out --key.")
        corpus = evaluator.corpus
        spec = evaluator.corpus.spec
        history = _history_in(arrays[1], path, evaluator) if len(arrays) > 1 else None
        count = len(evaluator.windows)
        hint = f"for the {evaluator.split} split of '{corpus.name}'"
        hint += "; check --data and --split against `raymotion data windows`"
        if history:
            count = history.sizes["N"]
            hint = "for the windows in its `history`"
        futures = futures_in(arrays[0], str(path), spec, count, layout, hint)
        if samples and samples > futures.sizes["K"]:
            raise InputError(f"{path} holds {futures.sizes['K']} samples per window. Lower --samples, or leave it out.")
        if (samples or futures.sizes["K"]) > MOST_SAMPLES:
            raise InputError(f"{path} holds over {MOST_SAMPLES:,} samples per window. Give --samples to score fewer.")
        for array in arrays:
            array.unpack()
        skipped = futures.sizes["T"] - spec.horizon
        last, true_first = corpus.clips(evaluator.windows.start + spec.history - 1, 2).swapaxes(0, 1)
        futures = _converted(futures, skipped, last, f"The predictions in {path.name}")
        history = history and _converted(history, history.sizes["T"] - 1, last, f"The histories in {path.name}")
        rows = _rows(futures, history, evaluator, path)
        chances = _probabilities_in(probabilities or path, probabilities is not None, futures, scratch)

        def predict(observed: Tensor, windows: slice) -> tuple[Tensor, Tensor | None]:
            batch = futures.read(rows[windows], samples, slice(skipped, None))
            predictions = torch.from_numpy(_checked(batch, futures, rows[windows], path)).to(observed.device)
            if chances is None:
                return predictions, None
            return predictions, torch.from_numpy(chances[rows[windows], :samples]).to(observed.device)

        _checked(futures.read(rows, SAMPLES_CHECKED, slice(skipped, skipped + 1)), futures, rows, path)
        first = futures.positions(SAMPLES_CHECKED, slice(skipped, skipped + 1))[rows].mean((1, 2))
        warnings = []
        if found := continuity.discontinuity(first, last, true_first):
            problem = f"The first frames of {path.name} do not continue the histories"
            if found.is_misplaced and history is None:
                raise InputError(f"{problem}. The cause is {found.cause}.")
            warnings.append(f"{problem}, so its scores are likely wrong. The cause is {found.cause}.")
            logger.warning(warnings[0])
        yield Predictor(predict, samples or futures.sizes["K"], futures.rotations), warnings


def _converted(motions: Motions, frame: int, last: np.ndarray, what: str) -> Motions:
    """Read the motions in the data's units and axes. Their poses at `frame` are like the `last` observed ones."""
    if motions.rotations:
        return motions
    poses = np.nan_to_num(motions.positions(SAMPLES_CHECKED, slice(frame, frame + 1)), posinf=0, neginf=0).mean((1, 2))
    if motions.spec.rooted:  # Some loaders leave the root's own path in joint 0, and others leave it in every joint.
        poses = min((poses - poses[:, :1], poses * (np.arange(poses.shape[1]) > 0)[:, None]), key=np.linalg.norm)
    conversion = continuity.conversion_of(poses, last)
    if conversion.describe():
        logger.warning(f"{what} were converted from {conversion.describe()} to the data's.")
    return replace(motions, convert=conversion.apply)


def _keys(names: list[str], key: str | None, path: Path) -> list[str]:
    """The array of predictions, and then that of histories if there is one."""
    others = [name for name in names if name.lower() not in (*HISTORY_KEYS, *PROBABILITY_KEYS, "action", "synthetic")]
    not_true = [name for name in others if name.lower() not in ("future", "future_rotations", "gt", "target", "truth")]
    choices = [name for name in others if name.lower() in USUAL_KEYS] or not_true
    choices = choices or [name for name in others if name.lower() == "future"]
    if key is not None:
        choices = [name for name in names if name == key]
    if len(choices) != 1:
        raise InputError(f"{path} holds {listed(names, 12) or 'no array'}. Say which has the predictions with --key.")
    return choices + [name for wanted in HISTORY_KEYS for name in names if name.lower() == wanted][:1]


def _probabilities_in(path: Path, is_named: bool, futures: Motions, scratch: Path) -> np.ndarray | None:
    """Read the probabilities, `[N, K]`, from a file that was named for them or from the predictions' own `.npz`."""

    def choose(names: list[str]) -> list[str]:
        return [name for name in names if name.lower() in PROBABILITY_KEYS][:1]

    shape = (futures.sizes["N"], futures.sizes["K"])
    with stored_arrays(path, choose, scratch) as arrays:
        if not is_named and (not arrays or arrays[0].file == path):
            return None
        if not arrays:
            raise InputError(f"{path} has no array called probabilities. Save them under that name, or as a .npy.")
        (array,) = arrays
        if array.shape not in (shape, shape[::-1]):
            raise InputError(f"The probabilities in {path} have shape {array.shape}. Expected [N, K] = {list(shape)}.")
        array.unpack()
        chances = np.array(open_array(array.file), dtype=np.float32)

    readings = [each for each in (chances, chances.T) if each.shape == shape]
    for reading in readings:
        if (reading >= 0).all() and (abs(reading.sum(1) - 1) <= PROBABILITY_TOLERANCE).all():
            return reading
    raise InputError(
        f"The probabilities in {path} are negative, not finite, or do not sum to 1 for each window. If they are "
        "logits, apply a softmax."
    )


def _history_in(array: StoredArray, path: Path, evaluator: Evaluator) -> Motions:
    spec = evaluator.corpus.spec
    history = Motions.fitting(array, spec, "NT")
    if history:
        return history
    raise InputError(
        f"The history in {path} has shape {array.shape}. Expected [N, {spec.history}, {spec.joints}, "
        f"{spec.dims}], in which poses may be flat or lack the root."
    )


def _rows(futures: Motions, history: Motions | None, evaluator: Evaluator, path: Path) -> np.ndarray:
    """The row of the file that belongs to each of our windows."""
    corpus = evaluator.corpus
    spec = evaluator.corpus.spec
    windows = evaluator.windows
    if history is None and futures.sizes["T"] == spec.horizon:
        return np.arange(len(windows))
    if history and futures.sizes["N"] != history.sizes["N"]:
        raise InputError(f"{path} has {history.sizes['N']} histories, but predictions for {futures.sizes['N']}.")
    frames = history.positions(1, slice(-spec.history, None)) if history else futures.positions(1, slice(spec.history))
    theirs = np.nan_to_num(frames[:, 0, :: -max(1, frames.shape[2] // FRAMES_MATCHED)], posinf=0, neginf=0)
    ours = corpus.clips(windows.start, spec.history)[:, :: -max(1, frames.shape[2] // FRAMES_MATCHED)]
    ours = ours[:, : theirs.shape[1]]
    # Some loaders leave the root's own path in joint 0, and others leave it in every joint.
    tried = [theirs[:, :, 1:], theirs[:, :, 1:] - theirs[:, :, :1]] if spec.rooted else [theirs]
    rows = max((_matches(each, ours[:, :, int(spec.rooted) :]) for each in tried), key=lambda found: (found >= 0).sum())
    missing = np.flatnonzero(rows < 0)
    if not len(missing):
        if len(theirs) > len(rows):
            logger.warning(f"{path} has {len(theirs) - len(rows)} more windows than the split. They are not scored.")
        return rows
    if history is None and len(theirs) == len(rows) and len(missing) > len(rows) / 2:
        return np.arange(len(rows))  # The model's own version of the observed frames cannot be matched.
    takes = [corpus.takes[take] for take in windows.take[missing]]
    names = [
        f"{number} ({f'{take.subject} {take.name}'.strip()}, from frame {windows.start[number] - take.start})"
        for number, take in zip(missing, takes, strict=True)
    ]
    raise InputError(
        f"{path} lacks {len(missing)} of the {len(rows)} {evaluator.split} windows of '{corpus.name}': "
        f"{listed(names, 10)}. `raymotion data windows` writes them all."
    )


def _matches(theirs: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """For each of `ours`, the nearest of `theirs`, or -1 if none is the same. Equal ones are paired in order."""
    tree = KDTree(theirs.reshape(len(theirs), -1))
    flat = ours.reshape(len(ours), -1)
    gaps = tree.query(flat, distance_upper_bound=TOLERANCE * flat.shape[1] ** 0.5)[0]
    rows = np.full(len(ours), -1)
    used = set()
    for number in np.flatnonzero(np.isfinite(gaps)):
        equal = sorted(tree.query_ball_point(flat[number], gaps[number] + 1e-6))
        rows[number] = next((row for row in equal if row not in used), equal[0])
        used.add(rows[number])
    return rows


def _checked(batch: np.ndarray, futures: Motions, rows: np.ndarray, path: Path) -> np.ndarray:
    problems = {"NaN or infinity. Supply finite numbers": ~np.isfinite(batch)}
    if futures.rotations:
        problems["a quaternion that is not of unit length"] = abs(np.linalg.norm(batch, axis=-1) - 1) > TOLERANCE
    elif futures.spec.rooted:
        problems["a root away from the origin. Subtract joint 0 from every pose"] = abs(batch[..., 0, :]) > TOLERANCE
    for problem, where in problems.items():
        if where.any():
            raise InputError(f"{path}: window {rows[np.argwhere(where)[0, 0]]} holds {problem}.")
    return batch
