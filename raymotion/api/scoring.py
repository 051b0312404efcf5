"""Score a model, a baseline or anyone's predictions."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from raymotion.api.inputs import Data, Where, corpus_in, require_positive
from raymotion.data.catalog import DEMO, find_corpus
from raymotion.data.corpus import Corpus, Split, checked_split
from raymotion.data.windows import published_clips
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES, Evaluator, Scores
from raymotion.evaluation.names import expand
from raymotion.evaluation.outside import stored_predictions
from raymotion.evaluation.protocols import protocol_named
from raymotion.evaluation.showcase import CURVE_SAMPLES
from raymotion.methods.model import Model, build_method, default_device, load_model
from raymotion.methods.registry import METHODS, canonical_name, make_recipe
from raymotion.methods.sampling import checked_diversity
from raymotion.nn.randomness import checked_seed
from raymotion.storage.workspace import Workspace
from raymotion.training.scoring import predictor_of, score

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Evaluation(Scores):
    data: str
    synthetic: bool
    by_samples: dict[int, dict[str, float]]
    """With `curves`, the metrics of the first K samples."""
    diversity: float | None = None
    variant: str = ""


def evaluate(
    model: str | Path | Model | None = None,
    data: Data | None = None,
    *,
    predictions: Where = None,
    split: str = "test",
    protocol: str = "dlow",
    samples: int | None = None,
    fix: str | None = None,
    mode: bool = False,
    diversity: float | None = None,
    metrics: Sequence[str] = ("all",),
    curves: bool = False,
    published: bool = False,
    seed: int = 0,
    workspace: Where = None,
    storage: Where = None,
) -> Evaluation:
    """Score a model, a baseline or anyone's predictions.

    Args:
        model: A model, its folder, or a baseline such as `zero-velocity`.
        data, workspace, storage: As in `load_data`. The default is the model's own data.
        predictions: A `.npy` file of futures, `[N, K, T, J, 3]`, in place of a model.
        split, protocol: The windows to score, and whose evaluation to follow: `dlow`, `gsps` or `divsamp`.
        samples, seed, fix, mode, diversity: As in `Model.sample`, where `samples` is `k`.
        metrics: Names, or the sets `core`, `standard` and `all`.
        curves: Also score the first 1, 2, 5, 10, … samples.
        published: Score only Human3.6M's eight published clips per action.

    Returns:
        The `metrics`, their `intervals`, and the same `by_action`.

    Example:
        >>> raymotion.evaluate("zero-velocity", metrics=["core"]).metrics["ade"]
    """
    if (model is None) == (predictions is None):
        raise InputError("Give either a model (a folder, or a baseline such as zero-velocity) or --predictions FILE.")
    if (fix is not None) + mode + (model is None) > 1:
        raise InputError("--fix, --mode and --predictions do not combine. Choose one.")
    if model is None and diversity is not None:
        raise InputError("--diversity is for a model, and --predictions are fixed. Leave it out.")
    require_positive(samples=samples)
    place, rules, part = Workspace.at(workspace, storage), protocol_named(protocol), checked_split(split)
    checked_seed(seed)
    wanted, named = expand([metrics] if isinstance(metrics, str) else metrics)
    if published and part != "test":
        raise InputError("The published clips are of the test split. Leave out --split.")
    if isinstance(model, Path) or (isinstance(model, str) and canonical_name(model) not in METHODS):
        model = _load_or_explain(model)
    if isinstance(model, Model):
        corpus = _data_for(model, data, place, part)
    else:
        corpus = corpus_in(place, DEMO if data is None else data)
    device = model.device if isinstance(model, Model) else default_device()
    evaluator = Evaluator(corpus, part, rules, device, published_clips(corpus) if published else None)

    variant = ""
    if model is None:
        predictor = stored_predictions(Path(predictions or "").expanduser(), evaluator, samples)
    else:
        method = model.method if isinstance(model, Model) else _baseline(model, corpus).to(device)
        predictor = predictor_of(method, samples or DEFAULT_SAMPLES, fix, mode, diversity)
        variant = method.recipe.variant
        place_in_range = checked_diversity(method, diversity)
        diversity = place_in_range if method.recipe.diversity_range else None
    scores = score(evaluator, predictor, place.stages, wanted, seed, details=True)
    if absent := [name for name in named if name not in scores.metrics]:
        raise InputError(f"This model on '{corpus.name}' cannot give {absent[0]}. Leave it out of --metrics.")
    plain = {name: value for name, value in scores.metrics.items() if "/" not in name}
    by_samples = {}
    for k in [k for k in CURVE_SAMPLES if k < predictor.samples] if curves else ():
        at_k = score(evaluator, predictor, place.stages, [f"{name}/k={k}" for name in plain], seed).metrics
        by_samples[k] = {name.partition("/")[0]: value for name, value in at_k.items()}
    by_samples |= {predictor.samples: plain} if curves else {}
    synthetic = corpus.synthetic or (isinstance(model, Model) and model.provenance.synthetic)
    return Evaluation(
        **asdict(scores),
        data=corpus.name,
        synthetic=synthetic,
        by_samples=by_samples,
        diversity=diversity,
        variant=variant,
    )


def _load_or_explain(model: str | Path) -> Model:
    if not Path(model).expanduser().exists():
        raise InputError(f"'{model}' is neither a model folder nor a baseline such as zero-velocity. Check the path.")
    return load_model(model)


def _baseline(name: str, corpus: Corpus) -> Any:
    method = build_method(name, make_recipe(name, "quick", corpus.spec), corpus.spec, seed=0)
    if method.stages():
        raise InputError(f"'{name}' has to be trained first. Run `raymotion train {name}`, and evaluate its folder.")
    method.fit(corpus, "train")
    return method


def _data_for(model: Model, data: Data | None, workspace: Workspace, split: Split) -> Corpus:
    trained = model.provenance
    corpus = find_corpus(trained.fingerprint, workspace) if data is None else None
    if corpus is None:
        if data is None and trained.data != DEMO:
            raise InputError(f"The model was trained on '{trained.data}', which this workspace lacks. Give --data.")
        corpus = corpus_in(workspace, DEMO if data is None else data)
    if model.spec.layout != corpus.spec.layout:
        raise InputError(
            f"The model expects {model.spec.describe()}, but '{corpus.name}' has {corpus.spec.describe()}. "
            "Give the --data that it was trained on."
        )
    if split == "validation" and trained.split == "full" and trained.fingerprint == corpus.fingerprint:
        logger.warning("This model was trained on the validation split too, so these scores are not held out.")
    return corpus
