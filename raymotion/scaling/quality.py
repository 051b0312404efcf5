"""Quality against model width, K, or the share of the training data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raymotion.cluster.batch import run_batch
from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.errors import InputError, RunError
from raymotion.evaluation.metrics import CORE
from raymotion.provenance.code import Code
from raymotion.storage.workspace import Workspace
from raymotion.training.job import Job
from raymotion.training.progress import ProgressBars

DATA_SHARES = (0.125, 0.25, 0.5, 1.0)


def with_training_share(corpus: Corpus, share: float) -> Corpus:
    """Leave whole takes out of training until `share` of its frames remain. Smaller shares are subsets."""
    trained = [index for index, take in enumerate(corpus.takes) if take.train_frames >= corpus.spec.window]
    order = np.random.default_rng(0).permutation(trained)
    frames = np.cumsum([corpus.takes[index].train_frames for index in order])
    dropped = set(order[np.abs(frames - share * frames[-1]).argmin() + 1 :].tolist())
    takes = []
    for index, take in enumerate(corpus.takes):
        held_out = take.frames - take.train_frames
        if index not in dropped:
            takes.append(take)
        elif held_out:
            takes.append(take.replace({"start": take.start + take.train_frames, "frames": held_out, "train_frames": 0}))
    return replace(corpus, takes=tuple(takes))


def plan_quality(base: Job, corpus: Corpus, varied: str, values: Sequence[float]) -> list[tuple[float, Job, Corpus]]:
    """A job for each value. A width also scales the widths of earlier stages."""
    fields = base.recipe.flat()
    planned: list[tuple[float, Job, Corpus]] = []
    if varied == "data" and not all(0 < value <= 1 for value in values):
        raise InputError("--values are shares of the training data, above 0 and at most 1.")
    if varied != "data" and varied not in fields:
        raise InputError(f"'{base.method}' has no field '{varied}' to scale. Choose another --kind.")
    defaults = DATA_SHARES if varied == "data" else [max(2, round(fields[varied] * by)) for by in (0.5, 1, 2, 4)]
    for value in sorted(set(values or defaults)):
        changes: dict[str, Any] = {} if varied == "data" else {varied: value}
        if varied == "width":
            earlier = [name for name in fields if name.endswith(".width")]
            changes |= {name: max(1, round(fields[name] * value / fields["width"])) for name in earlier}
        job = replace(base, recipe=base.recipe.replace(changes, "--values"), folder=base.folder / f"{value:g}")
        job = replace(job, number=len(planned), label=f"{varied} {value:g}", params={varied: value})
        planned.append((value, job, with_training_share(corpus, value) if varied == "data" else corpus))
    return planned


def measure_quality(
    planned: list[tuple[float, Job, Corpus]],
    code: Code,
    varied: str,
    workspace: Workspace,
    compute: Compute,
    bars: ProgressBars,
) -> list[dict[str, Any]]:
    """Run the planned jobs, and give a row of scores for each."""
    corpora = list(dict.fromkeys(corpus for _, _, corpus in planned))
    jobs = [replace(job, corpus_index=corpora.index(corpus), code=code) for _, job, corpus in planned]
    results = run_batch(jobs, corpora, workspace, compute, bars)
    rows = []
    for (value, job, corpus), result in zip(planned, results, strict=True):
        if result.error:
            raise RunError(
                f"{job.label} failed, and the other points are kept. Leave it out of --values. {result.error}"
            )
        row = {varied: job.recipe.flat().get(varied, value), "training_frames": len(corpus.rows("train"))}
        row |= {name: result.metrics[name] for name in CORE}
        row["core_minutes"] = result.core_seconds / 60
        if result.code_note:
            row["note"] = result.code_note
        rows.append(row)
    return rows
