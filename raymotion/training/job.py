"""One unit of work, from a recipe to a scored model, and its result. A run, a trial and a seed are each one job."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import evaluation_windows, training_windows
from raymotion.errors import InputError, RunError, explained, traceback_of
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES
from raymotion.evaluation.outliers import FLOOR
from raymotion.evaluation.point import PLACES, Point, join_variants, middle
from raymotion.files import Format
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.methods.sampling import require_enough_draws
from raymotion.provenance.code import Code
from raymotion.runtime.seeds import checked_seed
from raymotion.storage import Folder
from raymotion.training.checkpoint import Curve
from raymotion.training.diagnostics import is_unstable
from raymotion.training.ignored_fields import require_effect
from raymotion.training.initial_weights import InitialWeights
from raymotion.training.loader import augmentation_of

OUTCOME = Format("outcome", 3)
OUTCOME_FILE = "outcome.json"
ERROR_FILE = "error.txt"
MODEL_FOLDER = "model"

_SCORES = ("metrics", "by_protocol", "by_take")

State = Literal["complete", "stopped", "pruned", "paused", "failed"]
"""A job that has `stopped` at a rung keeps its checkpoint, until its sweep promotes or prunes it."""


@dataclass(frozen=True)
class Job:
    """Its folder is its whole state, so running it again resumes it or returns its result."""

    method: str
    recipe: Recipe
    seed: int
    folder: Folder
    cache: Folder
    split: Split = "train"
    samples: int = DEFAULT_SAMPLES
    number: int = 0
    label: str = "The run"
    params: dict[str, Any] = field(default_factory=dict)
    """The hyperparameters that tell it from the jobs beside it. They are its config in Ray Tune."""
    corpus_index: int = 0
    """Which of the scheduler's corpora it trains on."""
    part: str = ""
    """Tells it from other jobs of the same number."""
    stop_at: float | None = None
    """A rung: the share of the last stage after which it stops and is scored. Without it, it goes on from there."""
    watched: tuple[str, ...] = ()
    """The metrics that are scored at a rung."""
    is_brief: bool = False
    """The finished model is scored on those alone."""
    places: tuple[float, ...] = PLACES
    """Where its range is scored, if it has one."""
    reported: tuple[str, ...] = ()
    """Further metrics of the finished model, beyond those and the standard ones."""
    protocols: tuple[str, ...] = ()
    """Further protocols to score the finished model under."""
    showcase: bool = False
    """Also save what reports show of the model."""
    code: Code | None = None
    """What the command began with. A worker that has other code refuses the job."""
    outlier_floor: float = FLOOR
    """Under the threshold of `pose_outliers`. A sweep keeps the one that it began with."""
    init: InitialWeights | None = None
    is_extendable: bool = False
    """It keeps its checkpoints when it has finished, so that it can be given more epochs."""
    extended_from: tuple[int, ...] = ()
    """The numbers of epochs that it was planned for before."""

    @property
    def training_note(self) -> str:
        """Says so if its recipe and seed alone would give another model."""
        extensions = [f"extended after {epochs} epochs" for epochs in self.extended_from]
        return join_variants(self.init.note if self.init else "", *extensions)

    @property
    def variant(self) -> str:
        """What its results must say beside the method's name."""
        return self.variant_with(self.code.note if self.code else "")

    def variant_with(self, code_note: str) -> str:
        return join_variants(self.recipe.variant, self.training_note, code_note)

    @property
    def scored_on(self) -> Split:
        return "test" if self.split == "full" else "validation"

    @property
    def key(self) -> str:
        return f"{self.number}{self.part}"

    def stop_epoch(self, epochs: int) -> int | None:
        """Give the epoch after which it stops, unless that is the last."""
        if self.stop_at is None:
            return None
        epoch = max(1, round(self.stop_at * epochs))
        return epoch if epoch < epochs else None

    @property
    def rung_file(self) -> str:
        return f"rung-{self.stop_at:.4f}.json"

    def stored_result(self) -> "JobResult | None":
        """Give the result that running it would give, if that is stored already."""
        result = JobResult.load(self.folder)
        if result is None and self.stop_at is not None:
            return JobResult.load(self.folder, self.rung_file)
        return result

    def check(self, corpus: Corpus, workers: int, searched: Iterable[str] = ()) -> None:
        """Raise for anything that would stop the job or be ignored, before any process starts."""
        method = build_method(self.method, self.recipe, corpus.spec, checked_seed(self.seed))
        require_effect(self.method, self.recipe, corpus.spec, searched)
        require_enough_draws(self.recipe.draws, self.samples)
        evaluation_windows(corpus, self.scored_on)
        if workers > len(training_windows(corpus, self.split)):
            raise InputError(f"--workers {workers} is more than the training split has windows. Use fewer.")
        for stage in method.stages():
            augmentation_of(stage, corpus.spec)
            needed = stage.min_windows * (workers if stage.distributed else 1)
            if stage.schedule.batch_size < needed:
                raise InputError(
                    f"The {stage.name} stage has a batch_size of {stage.schedule.batch_size}, and needs {needed} for "
                    f"--workers {workers}. Raise it with --set, or use fewer workers."
                )


@dataclass(frozen=True)
class JobResult:
    state: State
    points: list[Point] = field(default_factory=list)
    """One for each place in the model's range, or a single one. A pruned job has those of its last rung."""
    curves: dict[str, Curve] = field(default_factory=dict)
    seconds: float = 0.0
    shards: list[int] = field(default_factory=list)
    """The number of windows that each worker held."""
    trained: list[str] = field(default_factory=list)
    """The stages that were not taken from the cache."""
    judges: dict[str, str] = field(default_factory=dict)
    """The identities of the pose prior and the classifiers behind the metrics."""
    core_seconds: float = 0.0
    """Of training every stage, shared ones included, over all resumptions."""
    execution: dict[str, str] = field(default_factory=dict)
    """How each stage ran, such as `bf16, compiled`."""
    code: str = ""
    """The fingerprint of the code that finished it."""
    code_note: str = ""
    """Says so if that is not the code that its run or sweep began with."""
    error: InputError | RunError | None = None

    @property
    def metrics(self) -> dict[str, float]:
        """Those of its middle point. Empty if it was never scored."""
        return middle(self.points).metrics if self.points else {}

    def at(self, diversity: float | None) -> Point:
        """Give the point at that place in the range, or the middle one for None."""
        point = next((point for point in self.points if point.diversity == diversity), middle(self.points))
        return replace(point, is_unstable=any(map(is_unstable, self.curves.values())))

    def save(self, folder: Folder, name: str = OUTCOME_FILE) -> None:
        """Write it as JSON. The middle point's scores stand at its top, and `points` lists only a range."""
        body = {key: value for key, value in vars(self).items() if key != "error"}
        body |= _scores_of(middle(self.points))
        ranged = [point for point in self.points if point.diversity is not None]
        body["points"] = [{"diversity": point.diversity, **_scores_of(point)} for point in ranged]
        folder.write(name, OUTCOME.dumps(body).encode())

    @classmethod
    def load(cls, folder: Folder, name: str = OUTCOME_FILE) -> Self | None:
        """Read a complete or pruned job's result. For any other job, give None."""
        if not folder.has(name):
            return None
        origin = f"{folder}/{name}"
        body = OUTCOME.loads(folder.read(name), origin)
        try:
            at_top = {key: body.pop(key) for key in _SCORES if key in body}
            stored_points = body.pop("points", None) or [at_top]
            return cls(points=[Point(**stored) for stored in stored_points], **body)
        except TypeError as error:
            raise OUTCOME.damaged(origin, error) from None

    @classmethod
    def failed(cls, job: Job, error: Exception, seconds: float = 0.0) -> Self:
        """Write the traceback into the job's folder, and point the message there."""
        error = explained(error)
        job.folder.write(ERROR_FILE, f"{error}\n\n{traceback_of(error)}".encode(errors="replace"))
        if not isinstance(error, InputError):
            error.args = (f"{error} The traceback is in {job.folder}/{ERROR_FILE}",)
        return cls("failed", seconds=seconds, error=error)


def _scores_of(point: Point) -> dict[str, Any]:
    return {name: getattr(point, name) for name in _SCORES}
