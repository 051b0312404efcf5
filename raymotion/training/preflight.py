"""Try a job's losses and its sampler once in this process, so that a mistake shows before any worker starts."""

import numpy as np
import torch

from raymotion.data.corpus import Corpus
from raymotion.data.windows import training_windows
from raymotion.errors import DivergedError, InputError, MachineError, OutOfMemoryError, RunError, explained
from raymotion.methods import sampling
from raymotion.methods.building import build_method
from raymotion.runtime.seeds import seeded
from raymotion.training.checkpoint import packed
from raymotion.training.controls import stages_to_train
from raymotion.training.freezing import prepared
from raymotion.training.job import Job
from raymotion.training.loader import WindowLoader
from raymotion.training.optimizers import LearningRates, optimizer_of
from raymotion.training.trainer import Objective

WINDOWS = 2


def preflight(job: Job, corpus: Corpus, device: torch.device) -> None:
    """Raise what every job of this method would. An error that other values or processes may escape is ignored."""
    try:
        with seeded(job.seed, device):
            _one_step(job, corpus, device)
    except Exception as cause:
        error = explained(cause)
        if isinstance(error, InputError):
            raise error from None
        if not isinstance(error, DivergedError | MachineError | OutOfMemoryError):
            raise RunError(
                f"{job.method} fails in its first step: {error} `raymotion train` shows the whole traceback."
            ) from cause


def _one_step(job: Job, corpus: Corpus, device: torch.device) -> None:
    method = build_method(job.method, job.recipe, corpus.spec, job.seed)
    windows = training_windows(corpus, job.split)
    method.fit(corpus, job.split)
    for stage in stages_to_train(method):
        with prepared(method, stage, corpus, job.split, device):
            optimizer = optimizer_of(stage, fused=False)
            stage.module.train()
            loader = WindowLoader(corpus, job.split, windows, stage, device, job.recipe)
            count = stage.schedule.batch_size if stage.single_poses else max(WINDOWS, stage.min_windows)
            total, _ = Objective(stage, device)(loader.next_batch(count, 1.0, np.random.default_rng(0)))
            total.backward()
            LearningRates(stage, optimizer).go_to(1)
            packed(optimizer.state_dict(), {})

    history = corpus.clips(windows.start[:WINDOWS], corpus.spec.history, method.uses_rotations)
    with torch.no_grad():
        sampling.sample(method.to(device).eval(), torch.from_numpy(history).to(device), min(WINDOWS, job.samples))
