"""The stage cache: a stage that declares what it reads is trained once, and then shared by every job that needs it."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus, Split
from raymotion.files import digest
from raymotion.methods import Stage
from raymotion.methods.model import build_method
from raymotion.storage import Folder
from raymotion.training.job import Job


def stage_key(stage: Stage, corpus: Corpus, split: Split, seed: int, earlier: str = "") -> str:
    """Covers the data, the settings that the stage reads, the stages before it, and the code of its loss and module."""
    reads = stage.reads and {name: value for name, value in stage.reads.flat().items() if name != "canonical_heading"}
    sources = [_source(stage.loss), _source(type(stage.module))]
    settings = [reads, dict(stage.weights), stage.schedule.steps]
    return digest([stage.name, corpus.fingerprint, split, seed, settings, sources, earlier])


def cache_names(stages: Sequence[Stage], corpus: Corpus, job: Job) -> list[str | None]:
    """Each stage's folder in the cache. Whatever follows an unshared stage depends on settings that no key covers."""
    names: list[str | None] = []
    key = "canonical heading" * job.recipe.canonical_heading
    for stage in stages:
        key = stage_key(stage, corpus, job.split, job.seed, key)
        names.append(f"{stage.name}-{key}" if all(names) and stage.reads is not None else None)
    return names


def shared_stages(job: Job, corpus: Corpus, least_steps: int = 0) -> list[Folder]:
    """The folders in the cache that the job trains or waits for."""
    stages = build_method(job.method, job.recipe, corpus.spec, job.seed).stages()
    names = zip(stages, cache_names(stages, corpus, job), strict=True)
    return [job.cache / name for stage, name in names if name and stage.schedule.steps >= least_steps]


def _source(code: Callable[..., Any]) -> str:
    try:
        return Path(inspect.getfile(code)).read_text(encoding="utf-8")
    except (OSError, TypeError, ValueError):
        return getattr(code, "__qualname__", "")
