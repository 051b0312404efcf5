"""Take a method through its stages. A stage that declares what it reads is trained once and then shared."""

import inspect
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import Windows, training_windows
from raymotion.files import digest
from raymotion.methods import Method, Stage
from raymotion.nn.hardware import has_native_bf16
from raymotion.storage import Folder
from raymotion.training.checkpoint import Checkpoint, Curve
from raymotion.training.distributed import ProcessGroup
from raymotion.training.loader import WindowLoader
from raymotion.training.loop import Trainer
from raymotion.training.monitor import EpochEnded, Monitor, Notice, Progress, Verdict

LATEST = "checkpoint.safetensors"
FINISHED = "stage.safetensors"
PROGRESS_SECONDS = 0.5
EMULATED_BF16 = (
    "The {} stage asks for bf16, which this hardware only emulates, many times slower. Set its precision to auto."
)


class Stopped(Exception):
    """Raised on every worker at once when the monitor ends a job early."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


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


def prepare(method: Method[Any], stage: Stage, corpus: Corpus, split: Split, device: torch.device) -> None:
    """Fit what the stage takes from the data, and freeze everything. Its trainer thaws the stage's own module."""
    if stage.prepare:
        stage.prepare(corpus, split)
    method.to(device).eval().requires_grad_(False)


@dataclass(frozen=True)
class StageRunner:
    corpus: Corpus
    split: Split
    shard: Windows
    group: ProcessGroup
    seed: int
    cache: Folder
    monitor: Monitor
    trained: list[str] = field(default_factory=list)
    """The stages that this runner finished itself, where it might have loaded them."""
    core_seconds: dict[str, float] = field(default_factory=dict)
    """What each stage cost, whoever trained it."""
    execution: dict[str, str] = field(default_factory=dict)

    def run(
        self, method: Method[Any], own: Folder, curves: dict[str, Curve], score: Callable[[], dict[str, float]]
    ) -> None:
        """Train every stage, adding to `curves`. Stages that are not shared keep their files in `own`."""
        method.fit(self.corpus, self.split)
        stages = method.stages()
        for stage, shared in zip(stages, cache_names(stages, self.corpus, self.split, self.seed), strict=True):
            prepare(method, stage, self.corpus, self.split, self.group.device)
            folder = self.cache / shared if shared else own / stage.name
            prunable = stage is stages[-1] and not shared
            self.obtain(stage, folder, curves.setdefault(stage.name, []), score if prunable else None)
        method.to(self.group.device).eval().requires_grad_(False)

    def obtain(
        self, stage: Stage, folder: Folder, curve: Curve, score: Callable[[], dict[str, float]] | None = None
    ) -> None:
        """Load the stage from `folder`, after training it unless someone has done so or is doing so."""
        group = self.group
        with self._turn(stage, folder) as untrained:
            if untrained and stage.distributed:
                self._train(stage, folder, curve, score)
            elif untrained and group.is_rank_zero:
                alone = replace(self, group=ProcessGroup(group.device), shard=training_windows(self.corpus, self.split))
                alone._train(stage, folder, curve, None)
            group.broadcast(None)  # The others wait until the leader has written the file.
        finished = Checkpoint.load(folder, FINISHED)
        stage.module.load_state_dict(finished.weights)
        curve[:] = finished.curve
        self.core_seconds[stage.name], self.execution[stage.name] = finished.core_seconds, finished.execution

    @contextmanager
    def _turn(self, stage: Stage, folder: Folder) -> Iterator[bool]:
        """Yield whether this group has to train the stage. It waits in short spells, so that no collective times out."""
        group = self.group
        while not group.broadcast(group.is_rank_zero and folder.has(FINISHED)):
            with folder.try_lock(seconds=1) if group.is_rank_zero else nullcontext(False) as held:
                if group.broadcast(held):
                    yield not group.broadcast(group.is_rank_zero and folder.has(FINISHED))
                    return
            self._obey(stage, lambda: self.monitor.tell(Progress(f"waiting for {stage.name}", 0, 1)))
        yield False

    def _train(self, stage: Stage, folder: Folder, curve: Curve, score: Callable[[], dict[str, float]] | None) -> None:
        loader = WindowLoader(self.corpus, self.split, self.shard, stage, self.group.device)
        trainer, epochs = Trainer(stage, loader, self.group, self.seed), stage.schedule.epochs
        if folder.has(LATEST):
            trainer.restore(Checkpoint.load(folder, LATEST))
        on_step, first_epoch = self._progress_reporter(stage), trainer.epochs_done + 1
        if self.group.is_rank_zero and trainer.precision == "bf16" and not has_native_bf16(self.group.device):
            self.monitor.tell(Notice(EMULATED_BF16.format(stage.name)))

        def averaged_score() -> dict[str, float]:
            assert score is not None
            with trainer.averaged():
                return score()

        def after_epoch() -> bool:
            trainer.checkpoint().save(folder, LATEST)
            self.monitor.tell(EpochEnded(stage.name, trainer.epochs_done, trainer.curve[-1]))
            if trainer.fusion.failure and trainer.epochs_done == first_epoch:
                self.monitor.tell(Notice(f"The {stage.name} stage runs uncompiled: {trainer.fusion.failure}"))
            return score is not None and self.monitor.is_hopeless(trainer.epochs_done, epochs, averaged_score)

        while trainer.epochs_done < epochs:
            trainer.run_epoch(on_step)
            curve[:] = trainer.curve
            self._obey(stage, after_epoch, may_pause=trainer.epochs_done < epochs)
        trainer.require_equal_weights()
        self.trained.append(stage.name)
        if self.group.is_rank_zero:
            with trainer.averaged():
                replace(trainer.checkpoint(), optimiser={}, average={}).save(folder, FINISHED)
            folder.remove(LATEST)

    def _obey(self, stage: Stage, is_hopeless: Callable[[], bool | None], may_pause: bool = True) -> None:
        """The leader decides and everyone follows, because a worker that left alone would hang the others."""
        verdict: Verdict = "continue"
        if self.group.is_rank_zero:
            if is_hopeless():
                verdict = "pruned"
            elif may_pause and stage.distributed and self.monitor.out_of_time():
                verdict = "paused"
        if (verdict := self.group.broadcast(verdict)) != "continue":
            raise Stopped(verdict)

    def _progress_reporter(self, stage: Stage) -> Callable[[int], None]:
        last, steps = 0.0, stage.schedule.steps

        def on_step(step: int) -> None:
            nonlocal last
            if self.group.is_rank_zero and (step == steps or time.monotonic() - last > PROGRESS_SECONDS):
                last = time.monotonic()
                self.monitor.tell(Progress(stage.name, step, steps))

        return on_step
