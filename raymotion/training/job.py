"""One unit of work, from a recipe to a scored model. A run, a trial and a seed are each one job."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import evaluation_windows, training_windows
from raymotion.errors import InputError
from raymotion.evaluation.outliers import FLOOR
from raymotion.evaluation.own_metrics import OwnMetric
from raymotion.limits import DEFAULT_SAMPLES
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.methods.sampling import require_enough_draws
from raymotion.provenance.code import Code
from raymotion.results.outcome import JobResult
from raymotion.results.point import DIVERSITY_SETTINGS, Notes, merged
from raymotion.runtime.seeds import checked_seed
from raymotion.storage import Folder
from raymotion.training.controls import stages_to_train
from raymotion.training.ignored_fields import require_effect
from raymotion.training.initial_weights import InitialWeights
from raymotion.training.loader import augmentation_of


class JobKey(NamedTuple):
    """Tells a job from the others of its experiment. A trial has a job for each rung, and for each further seed."""

    number: int
    stop_at: float | None = None
    repeat: int = 0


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
    """Which of the executor's corpora it trains on."""
    repeat: int = 0
    """Above 0, it trains a finished trial again with a further seed."""
    stop_at: float | None = None
    """A rung: the share of the last stage after which it stops and is scored. Without it, it goes on from there."""
    watched: tuple[str, ...] = ()
    """The metrics that are scored at a rung."""
    is_brief: bool = False
    """The finished model is scored on those alone."""
    diversity_settings: tuple[float, ...] = DIVERSITY_SETTINGS
    """Where its range is scored, if it has one."""
    reported: tuple[str, ...] = ()
    """Further metrics of the finished model, beyond those and the standard ones."""
    own_metrics: tuple[OwnMetric, ...] = ()
    """Those among its metrics that are a researcher's own."""
    has_curves: bool = False
    """Its last stage's curve also has APD and ADE on the validation split."""
    protocol: str = "dlow"
    """Of its validation scores, and so of its recipe's `min_apd`."""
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
    def training_notes(self) -> Notes:
        """Say so if its recipe and seed alone would give another model."""
        extensions = [f"extended after {epochs} epochs" for epochs in self.extended_from]
        return merged(*(self.init.notes if self.init else ()), *extensions)

    def notes(self, result: JobResult | None = None) -> Notes:
        """Give what its results must say. A `result` knows the code that made it."""
        code_note = result.code_note if result else self.code and self.code.note
        return merged(*self.recipe.departures, *self.training_notes, *(result.notes if result else ()), code_note or "")

    @property
    def scored_on(self) -> Split:
        return "test" if self.split == "full" else "validation"

    @property
    def key(self) -> JobKey:
        return JobKey(self.number, self.stop_at, self.repeat)

    def stop_epoch(self, epochs: int) -> int | None:
        """Give the epoch after which it stops, unless that is the last."""
        if self.stop_at is None:
            return None
        epoch = max(1, round(self.stop_at * epochs))
        return epoch if epoch < epochs else None

    @property
    def rung_file(self) -> str:
        return f"rung-{self.stop_at:.4f}.json"

    def stored_result(self) -> JobResult | None:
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
        if self.recipe.min_apd:
            evaluation_windows(corpus, "validation")
            if self.samples < 2:
                raise InputError("A target for APD needs --samples of at least 2. Give more, or --min-apd 0.")
        if workers > len(training_windows(corpus, self.split)):
            raise InputError(f"--workers {workers} is more than the training split has windows. Use fewer.")
        for stage in stages_to_train(method):
            augmentation_of(stage, corpus.spec, torch.device("cpu"))
            needed = stage.min_windows * (workers if stage.distributed else 1)
            if stage.schedule.batch_size < needed:
                raise InputError(
                    f"The {stage.name} stage has a batch_size of {stage.schedule.batch_size}, and needs {needed} for "
                    f"--workers {workers}. Raise it with --set, or use fewer workers."
                )
