"""Score a model, a baseline or anyone's predictions."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from raymotion.api.doubts import doubts_about
from raymotion.api.inputs import Data, Where, corpus_in, require_in_range
from raymotion.data.corpus import Corpus, Split, checked_split
from raymotion.data.windows import published_clips
from raymotion.datasets.arrays import check_output
from raymotion.datasets.catalog import DEMO, find_corpus
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES, Evaluator, Scores
from raymotion.evaluation.metrics import COMPARED
from raymotion.evaluation.names import expand, parse_metric
from raymotion.evaluation.outside import stored_predictions
from raymotion.evaluation.point import join_variants, with_variant
from raymotion.evaluation.protocols import protocol_named
from raymotion.evaluation.showcase import CURVE_SAMPLES
from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.building import build_method
from raymotion.methods.model import Model, load_model
from raymotion.methods.registry import METHODS, canonical_name, make_recipe
from raymotion.methods.sampling import checked_diversity
from raymotion.runtime.devices import default_device
from raymotion.runtime.seeds import checked_seed
from raymotion.storage.ledger import output_file
from raymotion.storage.workspace import Workspace
from raymotion.training.job import MODEL_FOLDER
from raymotion.training.progress import ProgressBars
from raymotion.training.scoring import predictor_of, score
from raymotion.training.stored_runs import runs_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Evaluation(Scores):
    data: str
    synthetic: bool
    by_samples: dict[int, dict[str, float]]
    """With `curves`, the metrics of the first K samples."""
    diversity: float | None = None
    variant: str = ""
    warnings: list[str] = field(default_factory=list)
    """Why the scores are likely wrong."""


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
    if (model is None) == (predictions is None):
        raise InputError("Give either a model (a folder, or a baseline such as zero-velocity) or --predictions FILE.")
    if (fix is not None) + mode + (model is None) > 1:
        raise InputError("--fix, --mode and --predictions do not combine. Choose one.")
    if model is None and (diversity, draws) != (None, None):
        raise InputError("--diversity and --draws are for a model, and --predictions are fixed. Leave them out.")
    if model is not None and (key, layout, probabilities) != (None, None, None):
        raise InputError("--key, --layout and --probabilities describe the file of --predictions. Leave them out.")
    require_in_range(samples=samples)
    place = Workspace.at(workspace, storage)
    rules = protocol_named(protocol)
    part = checked_split(split)
    checked_seed(seed)
    wanted, named = expand([metrics] if isinstance(metrics, str) else metrics)
    plot = None if reliability is None else Path(reliability).expanduser()
    if plot:
        from raymotion.report.figures import PICTURE_TYPES

        check_output(plot, PICTURE_TYPES)
        wanted = list(dict.fromkeys([*wanted, "calibration_error"]))
        named.append("calibration_error")
    if name is not None:
        from raymotion.sweep.plan import sweeps_of

        if sweeps_of(place).named(name).manifest():
            raise InputError(f"'{name}' is the name of a sweep. Choose another --name.")
        if published or part not in ("validation", "test"):
            raise InputError("--name records scores of the whole validation or test split. Leave it out.")
        wanted = list(dict.fromkeys([*COMPARED, *wanted]))
    if published and part != "test":
        raise InputError("The published clips are of the test split. Leave out --split.")
    if isinstance(model, Path) or (isinstance(model, str) and canonical_name(model) not in METHODS):
        model = _load_or_explain(model)
    if isinstance(model, Model):
        model = model.with_draws(draws)
        corpus = _data_for(model, data, place)
    else:
        corpus = corpus_in(place, DEMO if data is None else data)
    folder = model.folder if isinstance(model, Model) else None
    run = None if name is None else runs_of(place).named(name)
    if run and run.manifest() and folder != run.path / MODEL_FOLDER:
        raise InputError(f"'{name}' is the name of a run with another model. Choose another --name.")
    device = model.device if isinstance(model, Model) else default_device()
    evaluator = Evaluator(corpus, part, rules, device, published_clips(corpus) if published else None)

    variant = ""
    warnings: list[str] = []
    with ExitStack() as stack:
        if model is None:
            path = Path(predictions or "").expanduser()
            chances = None if probabilities is None else Path(probabilities).expanduser()
            predictor, warnings = stack.enter_context(
                stored_predictions(path, evaluator, samples, key, layout, place.root, chances)
            )
            variant = "does not continue the histories" if warnings else ""
        else:
            method = (
                model.method if isinstance(model, Model) else fitted_baseline(model, corpus, draws, part).to(device)
            )
            predictor = predictor_of(method, samples or DEFAULT_SAMPLES, fix, mode, diversity)
            variant = method.recipe.variant
            if isinstance(model, Model):
                doubts = doubts_about(model, corpus, part, place)
                variant = join_variants(variant, *doubts)
                warnings = [warning for warning in doubts.values() if warning]
                for warning in warnings:
                    logger.warning(warning)
            place_in_range = checked_diversity(method, diversity)
            diversity = place_in_range if method.recipe.diversity_range else None
        scored = partial(score, evaluator, predictor, place.stages, seed=seed, bars=stack.enter_context(ProgressBars()))
        scores = scored(wanted, details=True)
        if absent := [metric for metric in named if metric not in scores.metrics]:
            if parse_metric(absent[0]).metric.needs == "probabilities":
                raise InputError(
                    f"These futures have no probabilities, so they cannot give {absent[0]} or --reliability. Use "
                    "anchors, --draws or --probabilities."
                )
            raise InputError(f"This model on '{corpus.name}' cannot give {absent[0]}. Leave it out of --metrics.")
        plain = {metric: value for metric, value in scores.metrics.items() if "/" not in metric}
        by_samples = {}
        if curves:
            for k in [k for k in CURVE_SAMPLES if k < predictor.samples]:
                at_k = scored([f"{metric}/k={k}" for metric in plain]).metrics
                by_samples[k] = {metric.partition("/")[0]: value for metric, value in at_k.items()}
    if corpus.leak:
        warnings.append(f"The scores on '{corpus.name}' are too good, because {corpus.leak}.")
    result = Evaluation(
        **asdict(scores),
        data=corpus.name,
        synthetic=corpus.synthetic or (isinstance(model, Model) and model.provenance.synthetic),
        by_samples=by_samples | ({predictor.samples: plain} if curves else {}),
        diversity=diversity,
        variant=join_variants(variant, corpus.leak),
        warnings=warnings,
    )
    if plot:
        from raymotion.report.reliability_plot import save_reliability_plot

        whose = model.name if isinstance(model, Model) else name or Path(predictions or "").name
        title = f"{with_variant(whose, variant)} on {corpus.label}, {part} split"
        with output_file(plot) as scratch:
            save_reliability_plot(result.reliability, title, scratch)
    if name is not None:
        notes = [variant]
        if mode:
            notes.append("mode")
        if fix is not None:
            notes.append(f"{fix} fixed")
        if diversity not in (None, DEFAULT_DIVERSITY):
            notes.append(f"diversity {diversity:g}")
        _record(name, result, join_variants(*notes), corpus, place, folder)
    return result


def _record(
    name: str, result: Evaluation, variant: str, corpus: Corpus, workspace: Workspace, model: Path | None
) -> None:
    from raymotion.confirmation.recorded import Recorded, log_recorded, model_reference, weights_hash
    from raymotion.evaluation.outliers import FLOOR

    record = Recorded(
        name=name,
        data=corpus.name,
        fingerprint=corpus.fingerprint,
        split=result.split,
        protocol=result.protocol,
        samples=result.samples,
        metrics=result.metrics,
        by_take=result.by_take,
        variant=variant,
        outlier_floor=FLOOR,
        model=model_reference(model, workspace.root) if model else "",
        weights=weights_hash(model) if model else "",
    )
    path = record.path(workspace.root)
    earlier = Recorded.read(path) if path.exists() else record
    if earlier != record:
        logger.warning(
            f"These scores replace those of '{name}' with ade {earlier.metrics['ade']:.4f}. MLflow has both."
        )
    record.write(workspace.root)
    log_recorded(record, corpus, workspace, logger.warning)


def _load_or_explain(model: str | Path) -> Model:
    if not Path(model).expanduser().exists():
        raise InputError(f"'{model}' is neither a model folder nor a baseline such as zero-velocity. Check the path.")
    return load_model(model)


def fitted_baseline(name: str, corpus: Corpus, draws: int | None, scored_on: Split) -> Any:
    """Fit a baseline to all that a model may have for these scores: on test, that is the validation split too."""
    method = build_method(name, make_recipe(name, "quick", corpus.spec, {"draws": draws}), corpus.spec, seed=0)
    if method.stages():
        raise InputError(f"'{name}' has to be trained first. Run `raymotion train {name}`, and evaluate its folder.")
    method.fit(corpus, "full" if scored_on == "test" else "train")
    return method


def _data_for(model: Model, data: Data | None, workspace: Workspace) -> Corpus:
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
    return corpus
