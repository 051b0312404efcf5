"""Confirmed points in MLflow: a parent with the means, and for each seed a child with its model."""

import tempfile
from functools import partial
from pathlib import Path

from raymotion.data.corpus import Corpus
from raymotion.methods.recipe_file import read_recipe
from raymotion.settings import flatten
from raymotion.sweep.confirmed import ConfirmedPoint
from raymotion.tracking.pyfunc import save_pyfunc
from raymotion.tracking.recorder import Recorder
from raymotion.tracking.tracker import Tracker
from raymotion.training.job import MODEL_FOLDER
from raymotion.training.records import execution_tags, job_tags, log_curves, prefixed


def record_confirmed(recorder: Recorder, sweep_id: str, points: list[ConfirmedPoint], corpus: Corpus) -> None:
    for point in points:
        recorder.later(partial(_record, sweep_id, point, corpus))


def _record(sweep_id: str, point: ConfirmedPoint, corpus: Corpus, tracker: Tracker) -> None:
    key, name = f"{sweep_id}-{point.folder.name}", f"{point.sweep} #{point.trial} confirmed"
    tags = job_tags(point.method, corpus, "test") | {"sweep": point.sweep, "roles": ", ".join(point.roles)}
    params = flatten(read_recipe(point.recipe).recipe) | {"budget": point.budget}
    parent = tracker.run(key, name)
    parent.start(params, tags | {"kind": "confirmed", "seeds": len(point.seeds)})
    scores = point.scores("dlow")
    spreads = {metric: each.spread for metric, each in scores.items() if each.spread is not None}
    means = {metric: each.mean for metric, each in scores.items()}
    # By the number of seeds, so that adding some later gives a newer value.
    parent.log_series([(len(point.seeds), prefixed("test", means) | prefixed("test_std", spreads))])
    parent.attach(point.recipe)
    for seed, outcome in point.outcomes.items():
        run = tracker.run(f"{key}-{seed}", f"{name}, seed {seed}", parent)
        if run.status != "FINISHED":
            run.start(params | {"seed": seed}, tags | {"kind": "seed", "model": point.run(seed) / MODEL_FOLDER})
            log_curves(run, outcome.curves)
            run.log_series([(0, prefixed("test", outcome.metrics))])
            with tempfile.TemporaryDirectory() as scratch:
                run.attach(save_pyfunc(point.run(seed) / MODEL_FOLDER, Path(scratch) / "model"), "model")
            run.end("FINISHED", {"model_uri": f"runs:/{run.id}/model"} | execution_tags(outcome))
    parent.end("FINISHED")
