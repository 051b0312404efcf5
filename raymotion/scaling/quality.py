"""Quality against model width, K, or the share of the training data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from raymotion.data.corpus import Corpus
from raymotion.errors import InputError, RunError
from raymotion.provenance.code import Code
from raymotion.results.columns import COLUMNS, with_derived
from raymotion.results.outcome import JobResult
from raymotion.results.point import merged, middle
from raymotion.results.seeds import judged_mean
from raymotion.runtime.seeds import checked_seed
from raymotion.training.job import Job

DATA_SHARES = (0.125, 0.25, 0.5, 1.0)
Row = dict[str, Any]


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


class Planned(NamedTuple):
    """One point of a study, before its seeds."""

    values: Row
    job: Job
    corpus: Corpus


def plan_quality(base: Job, corpus: Corpus, varied: str, values: Sequence[float]) -> list[Planned]:
    """Plan a job for each value. A width also scales the widths of earlier stages."""
    fields = base.recipe.flat()
    planned = []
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
        job = replace(job, label=f"{varied} {value:g}", params={varied: value})
        own = with_training_share(corpus, value) if varied == "data" else corpus
        planned.append(Planned({varied: job.recipe.flat().get(varied, value)}, job, own))
    return planned


def measure_quality(
    planned: list[Planned], seeds: int, code: Code, run: Callable[[list[Job], list[Corpus]], list[JobResult]]
) -> list[Row]:
    """Run the planned jobs with each seed, and give a row of mean scores for each. `by_seed` has its ADEs."""
    corpora = list(dict.fromkeys(point.corpus for point in planned))
    jobs: list[Job] = []
    for point, repeat in product(planned, range(seeds)):
        job = replace(point.job, number=len(jobs), corpus_index=corpora.index(point.corpus), code=code)
        if repeat:
            seed = checked_seed(job.seed + repeat)
            job = replace(job, seed=seed, folder=job.folder / f"seed-{seed}", label=f"{job.label}, seed {seed}")
        jobs.append(job)
    results = run(jobs, corpora)
    for job, result in zip(jobs, results, strict=True):
        if result.error:
            raise RunError(
                f"{job.label} failed, and the other points are kept. Leave it out of --values. {result.error}"
            )
    return [_row(point, results[index * seeds : (index + 1) * seeds]) for index, point in enumerate(planned)]


def _row(point: Planned, results: Sequence[JobResult]) -> Row:
    mean = with_derived(judged_mean({point.job.seed + n: middle(each.described()) for n, each in enumerate(results)}))
    names = [column.name for column in COLUMNS if column.name in mean.metrics]
    row = point.values | {"training_frames": len(point.corpus.rows("train")), "seeds": len(results)}
    row |= {name: mean.metrics[name] for name in names}
    row |= {f"{name}_std": mean.spread[name] for name in names if name in mean.spread}
    row["core_minutes"] = mean.core_seconds / 60
    row["by_seed"] = [result.metrics["ade"] for result in results]
    if notes := merged(*(result.code_note for result in results), *mean.notes):
        row["note"] = ", ".join(notes)
    return row
