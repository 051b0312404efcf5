"""What MLflow is told about any job."""

from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.tracking.tracker import TrackedRun
from raymotion.training.checkpoint import Curve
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


def log_event(run: TrackedRun, event: Event) -> None:
    if isinstance(event, EpochEnded):
        run.log_series([(event.epoch, _prefixed(event.stage, event.terms))])


def log_curves(run: TrackedRun, curves: dict[str, Curve]) -> None:
    run.log_series(
        [(epoch, _prefixed(stage, terms)) for stage, curve in curves.items() for epoch, terms in enumerate(curve, 1)]
    )


def _prefixed(stage: str, terms: dict[str, float]) -> dict[str, float]:
    return {f"{stage}/{name}": value for name, value in terms.items()}
