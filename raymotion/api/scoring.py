"""Score a model, a baseline or anyone's predictions."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from raymotion.api.inputs import Where, as_path, require_in_range
from raymotion.data.corpus import checked_split
from raymotion.errors import InputError, summary
from raymotion.evaluation.own_metrics import MetricName
from raymotion.experiments.evaluate import Evaluation, EvaluationRequest, run_evaluation
from raymotion.experiments.inputs import Data
from raymotion.methods.model import Model
from raymotion.storage.workspace import Workspace


def evaluate(
    model: str | Path | Model | None = None,
    data: Data | None = None,
    *,
    predictions: Where | ArrayLike = None,
    key: str | None = None,
    layout: str | None = None,
    probabilities: Where | ArrayLike = None,
    name: str | None = None,
    split: str = "test",
    protocol: str = "dlow",
    samples: int | None = None,
    fix: str | None = None,
    follow: str | None = None,
    candidates: int | None = None,
    mode: bool = False,
    diversity: float | None = None,
    draws: int | None = None,
    metrics: MetricName | Sequence[MetricName] = ("all",),
    curves: bool = False,
    reliability: Where = None,
    published: bool = False,
    seed: int = 0,
    workspace: Where = None,
    storage: Where = None,
) -> Evaluation:
    """Score a model, a baseline or anyone's predictions.

    Args:
        model: A model, its folder, or a baseline such as `zero-velocity`.
        data, workspace, storage: As in `load_data`. The default is the model's own data.
        predictions: An array of futures, or its `.npy` or `.npz` file, such as `[N, K, T, J, 3]`, in place of a model.
        key, layout: Its array and the order of its axes, such as `KNT`, where those are not plain.
        probabilities: Theirs, `[N, K]`, as an array or a `.npy` file. A `.npz` may hold an array of that name itself.
        name: Record the scores under this name, for `compare` and MLflow.
        split, protocol: The windows to score, and whose evaluation to follow: `dlow`, `gsps` or `divsamp`.
        samples, seed, fix, mode, diversity, draws: As in `Model.sample`, where `samples` is `k`.
        follow: A body part whose motion the samples take from the true future, for `leg_distance`.
        candidates: With `fix`, rejection sampling: draw this many futures, and keep those most alike in that part.
        metrics: Names, the sets `core`, `standard` and `all`, or your own functions.
        curves: Also score the first 1, 2, 5, 10, … samples.
        reliability: A `.png`, `.pdf` or `.svg` file for a plot of how often futures of each probability were nearest.
        published: Score only Human3.6M's eight published clips per action.

    Returns:
        The `metrics`, their `intervals`, and the same `by_action`.

    Example:
        >>> raymotion.evaluate("zero-velocity", metrics=["core"]).metrics["ade"]
    """
    require_in_range(samples=samples)
    with tempfile.TemporaryDirectory() as scratch:
        request = EvaluationRequest(
            model=model,
            data=data,
            predictions=_as_file(predictions, Path(scratch, "predictions.npy")),
            key=key,
            layout=layout,
            probabilities=_as_file(probabilities, Path(scratch, "probabilities.npy")),
            name=name,
            split=checked_split(split),
            protocol=protocol,
            samples=samples,
            fix=fix,
            mode=mode,
            diversity=diversity,
            draws=draws,
            metrics=[metrics] if isinstance(metrics, str) or callable(metrics) else metrics,
            follow=follow,
            candidates=candidates,
            curves=curves,
            reliability=as_path(reliability),
            published=published,
            seed=seed,
        )
        return run_evaluation(request, Workspace.at(workspace, storage))


def _as_file(given: Where | ArrayLike, scratch: Path) -> Path | None:
    """Save an array, so that it gets every check that a file does."""
    if given is None or isinstance(given, str | os.PathLike):
        return as_path(given and Path(given))
    try:
        np.save(scratch, np.asarray(given.detach().float().cpu() if isinstance(given, Tensor) else given, np.float32))
    except (TypeError, ValueError) as error:
        raise InputError(f"The {scratch.stem} are not an array of numbers ({summary(error)}).") from None
    return scratch
