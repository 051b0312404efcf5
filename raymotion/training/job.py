"""One training job from recipe to scored model: what a run, a trial and each of their workers execute."""

import time
from dataclasses import asdict, dataclass, field
from typing import Literal

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import Windows, evaluation_windows, training_windows
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES, Evaluator
from raymotion.evaluation.names import CORE, LIMBS, STANDARD
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.evaluation.showcase import make_showcase
from raymotion.files import Format
from raymotion.methods import Recipe
from raymotion.methods.model import Model, Provenance, build_method, save_model
from raymotion.nn.randomness import checked_seed
from raymotion.storage import Folder
from raymotion.storage.run_folder import CHECKPOINTS
from raymotion.training.checkpoint import Curve
from raymotion.training.distributed import ProcessGroup
from raymotion.training.loader import augmentation_of
from raymotion.training.monitor import Monitor
from raymotion.training.process import configure_process
from raymotion.training.scoring import predictor_of, score
from raymotion.training.stages import StageRunner, Stopped

OUTCOME = Format("outcome", 1)
OUTCOME_FILE = "outcome.json"
MODEL_FOLDER = "model"


@dataclass(frozen=True)
class Job:
    method: str
    recipe: Recipe
    seed: int
    folder: Folder
    cache: Folder
    split: Split = "train"
    samples: int = DEFAULT_SAMPLES
    watched: tuple[str, ...] = ()
    """The metrics that the monitor gets when it asks for a score."""
    reported: tuple[str, ...] = ()
    """Further metrics of the finished model, beyond those and the standard ones."""
    protocols: tuple[str, ...] = ()
    """Further protocols to score the finished model under."""
    showcase: bool = False
    """Also save what reports show of the model."""

    @property
    def scored_on(self) -> Split:
        return "test" if self.split == "full" else "validation"

    def check(self, corpus: Corpus, workers: int) -> None:
        """Raise for anything that would stop the job, before any process starts."""
        method = build_method(self.method, self.recipe, corpus.spec, checked_seed(self.seed))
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
    state: Literal["complete", "pruned", "paused"]
    metrics: dict[str, float] = field(default_factory=dict)
    """For a pruned job, the last scores that the monitor asked for."""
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
    by_protocol: dict[str, dict[str, float]] = field(default_factory=dict)
    execution: dict[str, str] = field(default_factory=dict)
    """How each stage ran, such as `bf16, compiled`."""


def stored_job_result(folder: Folder) -> JobResult | None:
    if not folder.has(OUTCOME_FILE):
        return None
    return JobResult(**OUTCOME.loads(folder.read(OUTCOME_FILE), f"{folder}/{OUTCOME_FILE}"))


def run_job(job: Job, corpus: Corpus, group: ProcessGroup, monitor: Monitor, shard: Windows | None = None) -> JobResult:
    """Train, or carry on from the checkpoints in the job's folder. Only the leader's outcome has metrics."""
    if finished := group.broadcast(stored_job_result(job.folder) if group.is_rank_zero else None):
        return finished
    began = time.monotonic()
    configure_process()
    shard = training_windows(corpus, job.split) if shard is None else shard
    shards = group.all_gather(len(shard))
    method = build_method(job.method, job.recipe, corpus.spec, job.seed)
    evaluator = Evaluator(corpus, job.scored_on, device=group.device)
    metrics: dict[str, float] = {}
    curves: dict[str, Curve] = {}
    judges: dict[str, str] = {}
    by_protocol: dict[str, dict[str, float]] = {}

    def measure(wanted: tuple[str, ...] = job.watched) -> dict[str, float]:
        scores = score(evaluator, predictor_of(method, job.samples), job.cache, wanted)
        metrics.update(scores.metrics)
        judges.update(scores.judges)
        return dict(metrics)

    state: Literal["complete", "pruned", "paused"] = "complete"
    runner = StageRunner(corpus, job.split, shard, group, job.seed, job.cache, monitor)
    try:
        runner.run(method, job.folder / CHECKPOINTS, curves, measure)
    except Stopped as stop:
        state = "pruned" if stop.verdict == "pruned" else "paused"
    group.broadcast(None)  # Everyone has read the stages' files before the leader clears them.

    if group.is_rank_zero and state == "complete":
        metrics.clear()
        measure((*STANDARD, *job.watched, *job.reported))
        for name in job.protocols:
            other = Evaluator(corpus, job.scored_on, PROTOCOLS[name], group.device)
            by_protocol[name] = score(other, predictor_of(method, job.samples), job.cache, [*CORE, *LIMBS]).metrics
        if job.showcase:
            make_showcase(evaluator, predictor_of(method, job.samples)).save(job.folder)
        provenance = Provenance(
            data=corpus.name, fingerprint=corpus.fingerprint, synthetic=corpus.synthetic, split=job.split, seed=job.seed
        )
        save_model(Model(job.method, method, provenance, group.device), job.folder / MODEL_FOLDER)
    seconds, cost = time.monotonic() - began, sum(runner.core_seconds.values())
    outcome = JobResult(
        state, metrics, curves, seconds, shards, runner.trained, judges, cost, by_protocol, runner.execution
    )
    if group.is_rank_zero and state != "paused":
        job.folder.write(OUTCOME_FILE, OUTCOME.dumps(asdict(outcome)).encode())
        (job.folder / CHECKPOINTS).clear()
    return outcome
