"""What MLflow is told about any job."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.tracking.recorder import Recorder
from raymotion.tracking.tracker import TrackedRun, Tracker
from raymotion.training.checkpoint import Curve
from raymotion.training.job import Job, JobResult
from raymotion.training.monitor import EpochEnded, Event


def job_tags(method: str, corpus: Corpus, scored_on: str) -> dict[str, Any]:
    return {
        "method": method,
        "data": corpus.label,
        "data_fingerprint": corpus.fingerprint,
        "synthetic": corpus.synthetic,
        "split": scored_on,
        "protocol": "dlow",
    }


def execution_tags(outcome: JobResult) -> dict[str, Any]:
    return {f"execution.{stage}": how for stage, how in outcome.execution.items()}


def log_event(run: TrackedRun, event: Event) -> None:
    if isinstance(event, EpochEnded):
        run.log_series([(event.epoch, prefixed(event.stage, event.terms))])


def log_curves(run: TrackedRun, curves: dict[str, Curve]) -> None:
    run.log_series(
        [(epoch, prefixed(stage, terms)) for stage, curve in curves.items() for epoch, terms in enumerate(curve, 1)]
    )


def prefixed(prefix: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{prefix}/{name}": value for name, value in values.items()}


class RunRecords:
    """The MLflow run of one `train` command."""

    _run: TrackedRun

    def __init__(self, recorder: Recorder, key: str, name: str, job: Job, corpus: Corpus) -> None:
        self._recorder, self._on_test = recorder, job.scored_on == "test"

        def start(tracker: Tracker) -> None:
            self._run = tracker.run(key, name)
            tags = job_tags(job.method, corpus, job.scored_on) | {"kind": "run"}
            self._run.start(job.recipe.flat() | {"seed": job.seed}, tags)

        recorder.later(start)

    def hear(self, event: Event) -> None:
        self._recorder.later(lambda _: log_event(self._run, event))

    def finish(self, outcome: JobResult, model: Path) -> None:
        def write(_: Tracker) -> None:
            log_curves(self._run, outcome.curves)
            self._run.log_series([(0, prefixed("test", outcome.metrics) if self._on_test else outcome.metrics)])
            self._run.tag({"model": model} | execution_tags(outcome))

        self._recorder.later(write)

    def ending(self) -> AbstractContextManager[None]:
        return self._recorder.ending(lambda: self._run)
