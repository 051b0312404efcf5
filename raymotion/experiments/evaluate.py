"""`evaluate`: score a model, a baseline or anyone's predictions, and record the scores under a name."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import published_clips
from raymotion.datasets.arrays import check_output
from raymotion.datasets.catalog import DEMO, find_corpus
from raymotion.datasets.sharing import keep_corpus
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import Evaluator, Scores
from raymotion.evaluation.metrics import COMPARED
from raymotion.evaluation.names import expand, parse_metric
from raymotion.evaluation.outliers import FLOOR
from raymotion.evaluation.outside import stored_predictions
from raymotion.evaluation.own_metrics import MetricName, own_among
from raymotion.evaluation.predictor import Predictor
from raymotion.evaluation.protocols import protocol_named
from raymotion.evaluation.showcase import CURVE_SAMPLES
from raymotion.experiments.inputs import Data, open_data
from raymotion.limits import DEFAULT_SAMPLES, MOST_SAMPLES, require_at_most
from raymotion.methods.building import build_method
from raymotion.methods.model import Model, load_model
from raymotion.methods.registry import METHODS, canonical_name, make_recipe
from raymotion.methods.sampling import checked_diversity
from raymotion.reporting.notebook import Shown
from raymotion.reporting.table import Table
from raymotion.results.caveats import caveats_of
from raymotion.results.columns import cells, with_derived
from raymotion.results.point import Notes, Point, merged, with_notes
from raymotion.results.recorded import Recorded, weights_hash
from raymotion.runtime.devices import default_device
from raymotion.runtime.seeds import checked_seed
from raymotion.storage.outputs import output_file
from raymotion.storage.run_folder import MODEL_FOLDER, runs_of, sweeps_of
from raymotion.storage.workspace import Workspace
from raymotion.training.predictor import by_rejection, following_the_truth, predictor_of
from raymotion.training.progress import ProgressBars
from raymotion.training.scoring import score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, repr=False)
class Evaluation(Shown, Scores):
    data: str
    synthetic: bool
    by_samples: dict[int, dict[str, float]]
    """With `curves`, the metrics of the first K samples."""
    diversity: float | None = None
    variant: str = ""
    warnings: list[str] = field(default_factory=list)
    """Why the scores are likely wrong."""

    def summary(self) -> str:
        data = with_notes(self.data, "synthetic data" if self.synthetic else "")
        text = f"{data}, {self.split} split: {self.windows} windows, {self.samples} samples, {self.protocol} protocol"
        return " ".join([with_notes(text, self.variant), *self.warnings])

    def brief(self) -> Table:
        return Table.of_records([cells(Point(self.metrics)) or self.metrics])

    def rows(self) -> Table:
        return Table.of_records([self.metrics])

    def plot(self) -> "Figure":
        """Draw the first few metrics by action."""
        from raymotion.reporting.action_plot import actions_figure

        return actions_figure(self.metrics, self.by_action, self.summary())


@dataclass(frozen=True)
class EvaluationRequest:
    """The arguments of `raymotion.evaluate`. Making one refuses those that do not go together."""

    model: str | Path | Model | None
    data: Data | None
    predictions: Path | None
    key: str | None
    layout: str | None
    probabilities: Path | None
    name: str | None
    split: Split
    protocol: str
    samples: int | None
    fix: str | None
    mode: bool
    diversity: float | None
    draws: int | None
    metrics: Sequence[MetricName]
    follow: str | None
    candidates: int | None
    curves: bool
    reliability: Path | None
    published: bool
    seed: int

    def __post_init__(self) -> None:
        if (self.model is None) == (self.predictions is None):
            raise InputError(
                "Give either a model (a folder, or a baseline such as zero-velocity) or --predictions FILE."
            )
        if (self.fix is not None) + (self.follow is not None) + self.mode + (self.model is None) > 1:
            raise InputError("--fix, --follow, --mode and --predictions do not combine. Choose one.")
        if self.candidates is not None and (self.fix is None or self.candidates < (self.samples or DEFAULT_SAMPLES)):
            raise InputError("--candidates goes with --fix, and must be at least --samples.")
        require_at_most("--candidates", self.candidates, MOST_SAMPLES)
        if self.model is None and (self.diversity, self.draws) != (None, None):
            raise InputError("--diversity and --draws are for a model, and --predictions are fixed. Leave them out.")
        if self.model is not None and (self.key, self.layout, self.probabilities) != (None, None, None):
            raise InputError("--key, --layout and --probabilities describe the file of --predictions. Leave them out.")
        if self.name is not None and (self.published or self.split not in ("validation", "test")):
            raise InputError("--name records scores of the whole validation or test split. Leave it out.")
        if self.published and self.split != "test":
            raise InputError("The published clips are of the test split. Leave out --split.")
        protocol_named(self.protocol)
        checked_seed(self.seed)
        self.wanted()
        if self.reliability:
            from raymotion.reporting.figures import PICTURE_TYPES

            check_output(self.reliability, PICTURE_TYPES)

    def wanted(self) -> tuple[list[str], list[str]]:
        """List the metrics to score, and those of them that must not be missing."""
        wanted, required = expand([*self.metrics, *(["calibration_error"] if self.reliability else [])])
        return wanted if self.name is None else list(dict.fromkeys([*COMPARED, *wanted])), required


@dataclass(frozen=True)
class _Subject:
    """What is scored."""

    predictor: Predictor
    notes: Notes = ()
    warnings: Sequence[str] = ()
    diversity: float | None = None
    is_at_default: bool = True


def run_evaluation(request: EvaluationRequest, workspace: Workspace) -> Evaluation:
    if request.name is not None and sweeps_of(workspace).named(request.name).manifest():
        raise InputError(f"'{request.name}' is the name of a sweep. Choose another --name.")
    model = _stored_model(request)
    corpus = (
        _data_for(model, request.data, workspace)
        if model
        else open_data(workspace, DEMO if request.data is None else request.data)
    )
    run = None if request.name is None else runs_of(workspace).named(request.name)
    if run and run.manifest() and (model and model.folder) != run.path / MODEL_FOLDER:
        raise InputError(f"'{request.name}' is the name of a run with another model. Choose another --name.")
    windows = published_clips(corpus) if request.published else None
    device = model.device if model else default_device()
    evaluator = Evaluator(corpus, request.split, protocol_named(request.protocol), device, windows)

    with _subject(request, model, evaluator, workspace) as subject, ProgressBars() as bars:
        scored = partial(score, evaluator, subject.predictor, workspace.stages, seed=request.seed, bars=bars)
        wanted, required = request.wanted()
        scores = scored(wanted, details=True)
        _require_metrics(required, scores, corpus)
        by_samples = _by_samples(scored, scores) if request.curves else {}

    leak = [f"The scores on '{corpus.name}' are too good, because {corpus.leak}."] if corpus.leak else []
    result = Evaluation(
        **asdict(replace(scores, metrics=with_derived(Point(scores.metrics)).metrics)),
        data=corpus.name,
        synthetic=corpus.synthetic or bool(model and model.provenance.synthetic),
        by_samples=by_samples,
        diversity=subject.diversity,
        variant=", ".join(merged(*subject.notes, corpus.leak)),
        warnings=[*subject.warnings, *leak],
    )
    if request.reliability:
        from raymotion.reporting.reliability_plot import save_reliability_plot

        whose = model.name if model else request.name or Path(request.predictions or "").name
        title = f"{with_notes(whose, *subject.notes)} on {corpus.label}, {request.split} split"
        with output_file(request.reliability) as scratch:
            save_reliability_plot(result.reliability, title, scratch)
    if request.name is not None:
        _record(_point(request, subject, scores), scores.samples, model, corpus, workspace)
    return result


def _stored_model(request: EvaluationRequest) -> Model | None:
    """Open the model, unless a baseline or predictions are scored."""
    model = request.model
    if isinstance(model, Path) or (isinstance(model, str) and canonical_name(model) not in METHODS):
        model = _load_or_explain(model)
    return model.with_draws(request.draws) if isinstance(model, Model) else None


@contextmanager
def _subject(
    request: EvaluationRequest, model: Model | None, evaluator: Evaluator, workspace: Workspace
) -> Iterator[_Subject]:
    if request.predictions:
        arguments = (request.samples, request.key, request.layout, workspace.root, request.probabilities)
        with stored_predictions(request.predictions, evaluator, *arguments) as (predictor, warnings):
            yield _Subject(predictor, ("does not continue the histories",) if warnings else (), warnings)
        return
    corpus = evaluator.corpus
    if model:
        method = model.method
    else:
        method = fitted_baseline(str(request.model), corpus, request.draws, request.split).to(evaluator.device)
    samples = request.samples or DEFAULT_SAMPLES
    if request.follow is not None:
        predictor = following_the_truth(method, samples, request.follow, evaluator, request.diversity)
    elif request.candidates and request.fix:
        predictor = by_rejection(method, samples, request.fix, request.candidates, request.diversity)
    else:
        predictor = predictor_of(method, samples, request.fix, request.mode, request.diversity)
    caveats = caveats_of(model, corpus, request.split, workspace) if model else {}
    warnings = list(filter(None, caveats.values()))
    for warning in warnings:
        logger.warning(warning)
    diversity = checked_diversity(method, request.diversity)
    control = [
        "" if request.follow is None else f"{request.follow} follow the truth",
        f"nearest of {request.candidates} candidates" if request.candidates else "",
    ]
    notes = merged(*method.recipe.departures, *caveats, *control)
    yield _Subject(
        predictor,
        notes,
        warnings,
        diversity if method.recipe.diversity_range else None,
        diversity == method.default_diversity,
    )


def _require_metrics(names: Sequence[str], scores: Scores, corpus: Corpus) -> None:
    for name in names:
        if name not in scores.metrics and parse_metric(name).metric.needs == "probabilities":
            raise InputError(
                f"These futures have no probabilities, so they cannot give {name} or --reliability. Use anchors, "
                "--draws or --probabilities."
            )
        if name not in scores.metrics:
            raise InputError(f"This model on '{corpus.name}' cannot give {name}. Leave it out of --metrics.")


def _by_samples(scored: Callable[[list[str]], Scores], whole: Scores) -> dict[int, dict[str, float]]:
    """Score the first 1, 2, 5, 10, … samples."""
    unqualified = {name: value for name, value in whole.metrics.items() if "/" not in name}
    curves = {}
    for k in [k for k in CURVE_SAMPLES if k < whole.samples]:
        at_k = scored([f"{name}/k={k}" for name in unqualified]).metrics
        curves[k] = {name: at_k[f"{name}/k={k}"] for name in unqualified if f"{name}/k={k}" in at_k}
    return curves | {whole.samples: unqualified}


def _point(request: EvaluationRequest, subject: _Subject, scores: Scores) -> Point:
    notes = merged(
        *subject.notes,
        "mode" if request.mode else "",
        "" if request.fix is None else f"{request.fix} fixed",
        "" if subject.is_at_default else f"diversity {subject.diversity:g}",
        "1 sample" if scores.samples == 1 else "",  # Only that is ever shown beside another number of samples.
    )
    return Point(
        scores.metrics,
        name=request.name or "",
        notes=notes,
        split=scores.split,
        protocol=scores.protocol,
        by_take=scores.by_take,
    )


def _record(point: Point, samples: int, model: Model | None, corpus: Corpus, workspace: Workspace) -> None:
    from raymotion.tracking.results import log_recorded

    record = Recorded(point, corpus.name, corpus.fingerprint, samples, FLOOR, own_metrics=own_among(point.metrics))
    if model and model.folder:
        is_inside = model.folder.is_relative_to(workspace.root)
        path = model.folder.relative_to(workspace.root) if is_inside else model.folder
        record = replace(record, model=path.as_posix(), weights=weights_hash(model.folder))
    file = record.path(workspace.root)
    earlier = Recorded.read(file) if file.exists() else record
    if earlier != record:
        ade = earlier.point.metrics["ade"]
        logger.warning(f"These scores replace those of '{point.name}' with ade {ade:.4f}. MLflow has both.")
    keep_corpus(corpus, workspace)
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
        corpus = open_data(workspace, DEMO if data is None else data)
    if model.spec.layout != corpus.spec.layout:
        raise InputError(
            f"The model expects {model.spec.describe()}, but '{corpus.name}' has {corpus.spec.describe()}. "
            "Give the --data that it was trained on."
        )
    return corpus
