"""Which parameters a stage trains: those of its module that the method has not frozen itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import nn

from raymotion.data.corpus import Corpus, Split
from raymotion.methods import Method, Stage


def prepare(
    method: Method[Any], stage: Stage, corpus: Corpus, split: Split, device: torch.device
) -> list[nn.Parameter]:
    """Fit what the stage takes from the data, and freeze the rest of the method. Gives all that was trainable."""
    if stage.prepare:
        stage.prepare(corpus, split)
    method.to(device).eval()
    own = set(stage.module.parameters())
    trainable = [parameter for parameter in method.parameters() if parameter.requires_grad]
    for parameter in trainable:
        parameter.requires_grad_(parameter in own)
    return trainable


@contextmanager
def prepared(method: Method[Any], stage: Stage, corpus: Corpus, split: Split, device: torch.device) -> Iterator[None]:
    """Like `prepare`, and thaw the method again after the block, for its next stage."""
    trainable = prepare(method, stage, corpus, split, device)
    try:
        yield
    finally:
        for parameter in trainable:
            parameter.requires_grad_()


def frozen_norms(module: nn.Module) -> list[nn.Module]:
    """List the normalisation layers whose parameters are all frozen. Their running statistics must stay too."""
    norms = [layer for layer in module.modules() if getattr(layer, "track_running_stats", False)]
    return [norm for norm in norms if {parameter.requires_grad for parameter in norm.parameters()} == {False}]
