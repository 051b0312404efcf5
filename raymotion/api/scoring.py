"""Score a model, a baseline or anyone's predictions."""

from collections.abc import Sequence
from pathlib import Path

from raymotion.api.inputs import Where, as_path, require_in_range
from raymotion.data.corpus import checked_split
from raymotion.experiments.evaluate import Evaluation, EvaluationRequest, run_evaluation
from raymotion.experiments.inputs import Data
from raymotion.methods.model import Model
from raymotion.storage.workspace import Workspace


def evaluate(
    model: str | Path | Model | None = None,
    data: Data | None = None,
    *,
    predictions: Where = None,
    key: str | None = None,
    layout: str | None = None,
    probabilities: Where = None,
    name: str | None = None,
    split: str = "test",
    protocol: str = "dlow",
    samples: int | None = None,
    fix: str | None = None,
    mode: bool = False,
    diversity: float | None = None,
    draws: int | None = None,
    metrics: Sequence[str] = ("all",),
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
        predictions: A `.npy` or `.npz` file of futures, such as `[N, K, T, J, 3]`, in place of a model.
        key, layout: Its array and the order of its axes, such as `KNT`, where those are not plain.
        probabilities: A `.npy` file of their probabilities, `[N, K]`. A `.npz` may hold an array of that name itself.
        name: Record the scores under this name, for `compare` and MLflow.
        split, protocol: The windows to score, and whose evaluation to follow: `dlow`, `gsps` or `divsamp`.
        samples, seed, fix, mode, diversity, draws: As in `Model.sample`, where `samples` is `k`.
        metrics: Names, or the sets `core`, `standard` and `all`.
        curves: Also score the first 1, 2, 5, 10, … samples.
        reliability: A `.png`, `.pdf` or `.svg` file for a plot of how often futures of each probability were nearest.
        published: Score only Human3.6M's eight published clips per action.

    Returns:
        The `metrics`, their `intervals`, and the same `by_action`.

    Example:
        >>> raymotion.evaluate("zero-velocity", metrics=["core"]).metrics["ade"]
    """
    require_in_range(samples=samples)
    request = EvaluationRequest(
        model=model,
        data=data,
        predictions=as_path(predictions),
        key=key,
        layout=layout,
        probabilities=as_path(probabilities),
        name=name,
        split=checked_split(split),
        protocol=protocol,
        samples=samples,
        fix=fix,
        mode=mode,
        diversity=diversity,
        draws=draws,
        metrics=[metrics] if isinstance(metrics, str) else metrics,
        curves=curves,
        reliability=as_path(reliability),
        published=published,
        seed=seed,
    )
    return run_evaluation(request, Workspace.at(workspace, storage))
