"""A few training steps of every method, with the same weights, batches and noise on any device."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from raymotion.data.corpus import Corpus
from raymotion.data.windows import training_windows
from raymotion.datasets import demo
from raymotion.datasets.importing.assembly import assemble
from raymotion.errors import MachineError
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.runtime.seeds import seeded
from raymotion.training.controls import stages_to_train
from raymotion.training.distributed import ProcessGroup
from raymotion.training.freezing import prepared
from raymotion.training.loader import WindowLoader
from raymotion.training.trainer import Trainer

METHODS = ("gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae", "anchors", "diffusion")
COMPILED_METHODS = ("gsps", "dlow")
"""Between them, they use the fused layers and losses."""
STEPS = 3
TOLERANCE = {"fp32": 0.02, "bf16": 0.15}
"""Relative, on the total loss. cuDNN computes float32 layers in TF32."""

Losses = dict[str, list[float]]
"""The total loss of each step, by `METHOD/STAGE`."""


class NoiseFromCpu(TorchFunctionMode):
    """A GPU's generator gives other numbers for the same seed, so all noise is drawn on the CPU."""

    def __torch_function__(self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if function in (torch.randn, torch.rand, torch.randint, torch.randperm):
            return function(*args, **kwargs | {"device": "cpu"}).to(kwargs.get("device") or "cpu")
        if function in (torch.randn_like, torch.rand_like, functional.dropout):
            like: Tensor = args[0]
            drawn = function(torch.ones(like.shape, dtype=like.dtype), *args[1:], **kwargs).to(like.device)
            return like * drawn if function is functional.dropout else drawn
        return function(*args, **kwargs)


def small_corpus() -> Corpus:
    """Make a small synthetic corpus, with 6 frames observed and 12 predicted."""
    source = demo.generate(takes_per_action=1, frames=300)
    spec = source.spec.model_copy(update={"fps": 10.0, "history": 6, "horizon": 12})
    recordings = [replace(recording, positions=recording.positions[::5]) for recording in source.recordings]
    return assemble(replace(source, name="tiny", spec=spec, recordings=recordings), "tiny")


def losses_on(
    device: torch.device, precision: str = "fp32", methods: Iterable[str] = METHODS, compile: str = "never"
) -> Losses:
    corpus = small_corpus()
    losses = {}
    for name in methods:
        recipe = make_recipe(name, "quick", corpus.spec, {"precision": precision, "compile": compile})
        method = build_method(name, recipe, corpus.spec, seed=0)
        rng = np.random.default_rng(0)
        method.fit(corpus, "train")
        for stage in stages_to_train(method):
            with prepared(method, stage, corpus, "train", device):
                loader = WindowLoader(corpus, "train", training_windows(corpus), stage, device, recipe)
                trainer = Trainer(stage, loader, ProcessGroup(device), seed=0)
                with seeded(0, device), NoiseFromCpu():
                    losses[f"{name}/{stage.name}"] = [float(trainer.step(n, rng)["total"]) for n in range(STEPS)]
            if trainer.fusion.failure:
                raise MachineError(
                    f"torch.compile fails for {name} ({trainer.fusion.failure[:300]}), so long runs would train "
                    "uncompiled, and more slowly. It needs a C compiler, Python's headers and, on a GPU, Triton."
                )
    return losses


def differences(found: Losses, expected: Losses) -> dict[str, float]:
    """The largest of each stage, relative to its largest loss. Infinite where a loss is not finite."""
    gaps = {name: np.abs(np.subtract(found[name], own)).max() / np.abs(own).max() for name, own in expected.items()}
    return {name: float(gap) if np.isfinite(gap) else math.inf for name, gap in gaps.items()}
