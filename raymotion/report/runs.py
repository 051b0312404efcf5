"""A run of `train` as reports show it: like a sweep whose only trial is that run."""

from dataclasses import dataclass, replace
from pathlib import Path

from raymotion.confirmation.recorded import Recorded
from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES, Evaluator
from raymotion.evaluation.outliers import FLOOR
from raymotion.evaluation.point import Point, join_variants, middle
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.methods.model import load_model
from raymotion.methods.registry import display_name_of
from raymotion.storage.run_folder import RunFolder
from raymotion.storage.workspace import Workspace
from raymotion.sweep.pareto import hypervolume
from raymotion.sweep.plan import paper_of
from raymotion.sweep.recommendation import USUAL_OBJECTIVES, Goal, recommend
from raymotion.sweep.result import SweepResult
from raymotion.sweep.stored import corpus_of
from raymotion.sweep.trial import Trial
from raymotion.training.job import MODEL_FOLDER, JobResult
from raymotion.training.scoring import predictor_of, score


@dataclass(frozen=True)
class RunResult(SweepResult):
    def model(self, number: int) -> Path:
        return self.folder / MODEL_FOLDER

    def is_baseline(self, point: Point) -> bool:
        return False

    def verdict(self) -> str:
        return "One run, without a search." if self.trials else "One run on all the training data, scored on test."

    def next_command(self) -> str:
        return ""


def run_result(folder: RunFolder, workspace: Workspace) -> tuple[RunResult, list[Recorded], Corpus]:
    """Open a finished run. One that was trained with `--full` has no trial, and its test scores as a record."""
    folder.sync()
    outcome = JobResult.load(folder.local)
    if outcome is None:
        raise InputError(f"The run '{folder.name}' has not finished. Repeat its command to go on.")
    model = load_model(folder.path, "cpu")
    trained = model.provenance
    corpus = corpus_of(f"The run '{folder.name}'", trained.data, trained.fingerprint, workspace)
    variant = join_variants(model.method.recipe.variant, trained.note, outcome.code_note)
    outlier_floor = FLOOR if trained.code else 0.0  # The release that recorded no code had no floor either.

    trials = []
    recorded = []
    if trained.split == "full":
        point = middle(outcome.points)
        record = Recorded(
            name=folder.name,
            data=corpus.name,
            fingerprint=corpus.fingerprint,
            split="test",
            protocol="dlow",
            samples=DEFAULT_SAMPLES,
            metrics=point.metrics,
            by_take=point.by_take,
            variant=variant,
            outlier_floor=outlier_floor,
        )
        recorded.append(record)
    else:
        points = [replace(point, trial=0, variant=variant) for point in outcome.points]
        trials = [Trial(0, "complete", {}, points, seconds=outcome.core_seconds, variant=variant)]

    still = predictor_of(build_method("zero-velocity", Recipe(), corpus.spec, 0), DEFAULT_SAMPLES)
    reference = score(Evaluator(corpus, "validation"), still, workspace.stages, list(USUAL_OBJECTIVES)).metrics
    recommendation = recommend(trials, Goal())
    result = RunResult(
        name=folder.name,
        method=model.name,
        data=corpus.name,
        synthetic=corpus.synthetic,
        folder=folder.path,
        objectives=USUAL_OBJECTIVES,
        constraints=[],
        reported=[],
        trials=trials,
        front=[trial.number for trial in trials],
        hypervolume=hypervolume([point for trial in trials for point in trial.points], USUAL_OBJECTIVES, reference),
        reference=reference,
        unfinished=[],
        budget=(folder.manifest() or {}).get("budget", "its own"),
        samples=DEFAULT_SAMPLES,
        outlier_floor=outlier_floor,
        recommended=recommendation.record() if recommendation else None,
        display_name=display_name_of(model.name),
        paper=paper_of(model.name),
        leak=corpus.leak,
    )
    return result, recorded, corpus
