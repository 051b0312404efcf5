"""Time one training step and one prediction, in seconds and in units that carry over between machines."""

import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import psutil
import torch

from raymotion.data.corpus import Corpus
from raymotion.data.windows import training_windows
from raymotion.limits import DEFAULT_SAMPLES
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.methods.sampling import sample
from raymotion.runtime.process import torch_threads
from raymotion.runtime.seeds import seeded
from raymotion.scaling.throughput import WARM_UP_STEPS, trainer_for
from raymotion.training.distributed import ProcessGroup


@dataclass(frozen=True)
class StepTime:
    method: str
    stage: str
    data: str
    synthetic: bool
    device: str
    threads: int
    precision: str
    compiled: bool
    batch_size: int
    seconds_per_step: float
    """The median, including drawing the batch and the optimiser's update."""
    matmul_units: float
    """The same in 1024×1024 float32 matrix products on one CPU thread."""
    peak_memory_gb: float
    """Of the whole process, or of the GPU."""
    latency_seconds: float
    """The median time to generate 50 futures of one history."""


def matmul_unit() -> float:
    """Time a 1024×1024 float32 matrix product on one CPU thread."""
    square = torch.ones(1024, 1024)
    return statistics.median(_timed(lambda: square @ square, 1) for _ in range(7))


def time_step(
    name: str,
    recipe: Recipe,
    corpus: Corpus,
    device: torch.device,
    *,
    stage: str | None,
    threads: int,
    steps: int,
    seed: int,
) -> StepTime:
    trainer = trainer_for(name, recipe, stage, seed, corpus, ProcessGroup(device))
    schedule = trainer.stage.schedule
    rng = np.random.default_rng(seed)
    late = schedule.steps - 1  # By then annealing is over, and a step does all its work.

    def step() -> None:
        float(trainer.step(late, rng)["total"])  # Reading the loss waits for a GPU.

    # A unit is timed beside every step, because a shared machine's speed drifts within seconds.
    seconds = []
    units = []
    with seeded(seed, device):
        for _ in range(WARM_UP_STEPS + steps):
            seconds.append(_timed(step, threads))
            units.append(matmul_unit())
    per_step = statistics.median(seconds[WARM_UP_STEPS:])
    return StepTime(
        method=name,
        stage=trainer.stage.name,
        data=corpus.name,
        synthetic=corpus.synthetic,
        device=device.type,
        threads=threads,
        precision=trainer.precision,
        compiled=trainer.fusion.compiled,
        batch_size=schedule.batch_size,
        seconds_per_step=per_step,
        matmul_units=per_step / statistics.median(units[WARM_UP_STEPS:]),
        peak_memory_gb=_peak_bytes(device) / 1e9,
        latency_seconds=_latency(name, recipe, corpus, device, threads, steps, seed),
    )


def _latency(
    name: str, recipe: Recipe, corpus: Corpus, device: torch.device, threads: int, runs: int, seed: int
) -> float:
    method = build_method(name, recipe, corpus.spec, seed)
    method.fit(corpus, "train")
    method.to(device)
    clip = corpus.clips(training_windows(corpus).start[:1], corpus.spec.history, method.uses_rotations)
    history = torch.from_numpy(clip).to(device)
    with torch.no_grad(), seeded(seed, device):
        times = [
            _timed(lambda: sample(method, history, DEFAULT_SAMPLES).futures.cpu(), threads) for _ in range(1 + runs)
        ]
    return statistics.median(times[1:])


def _timed(work: Callable[[], object], threads: int) -> float:
    with torch_threads(threads):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began


def _peak_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device)
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
