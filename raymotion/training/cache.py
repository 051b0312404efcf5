"""The stage cache: a stage that declares what it reads is trained once, and then shared by every job that needs it."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus, Split
from raymotion.files import digest
from raymotion.methods import Stage


def stage_key(stage: Stage, corpus: Corpus, split: Split, seed: int, earlier: str = "") -> str:
    """Covers the data, the settings that the stage reads, the stages before it, and the code of its loss and module."""
    sources = [_source(stage.loss), _source(type(stage.module))]
    settings = [stage.reads and stage.reads.flat(), dict(stage.weights), stage.schedule.steps]
    return digest([stage.name, corpus.fingerprint, split, seed, settings, sources, earlier])


def cache_names(stages: Sequence[Stage], corpus: Corpus, split: Split, seed: int) -> list[str | None]:
    """Each stage's folder in the cache. Whatever follows an unshared stage depends on settings that no key covers."""
    names: list[str | None] = []
    key = ""
    for stage in stages:
        key = stage_key(stage, corpus, split, seed, key)
        names.append(f"{stage.name}-{key}" if all(names) and stage.reads is not None else None)
    return names


def _source(code: Callable[..., Any]) -> str:
    try:
        return Path(inspect.getfile(code)).read_text(encoding="utf-8")
    except (OSError, TypeError, ValueError):
        return getattr(code, "__qualname__", "")
