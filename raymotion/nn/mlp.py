"""Residual MLPs, and the summary of a history that they read."""

import torch
from torch import Tensor, nn

from raymotion.data.corpus import Corpus, MotionSpec, Split
from raymotion.data.windows import training_windows
from raymotion.nn.geometry import heading_turns, turned
from raymotion.runtime.products import Linear

EARLIER_FRAMES = 6
WINDOWS_MEASURED = 1024


class ResidualMlp(nn.Module):
    """Pre-norm GELU blocks, and a last LayerNorm."""

    def __init__(self, width: int, blocks: int, dropout: float = 0) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(width), Linear(width, width), nn.GELU(), nn.Dropout(dropout), Linear(width, width)
            )
            for _ in range(blocks)
        )
        self.norm = nn.LayerNorm(width)

    def forward(self, x: Tensor) -> Tensor:
        for block in self.blocks:
            x = x + block(x)
        return self.norm(x)


def typical_windows(corpus: Corpus, split: Split, canonical_heading: bool) -> Tensor:
    """`[N, H+T, J, 3]`: evenly spaced training windows, as the networks will see them."""
    starts = training_windows(corpus, split).start
    clips = torch.from_numpy(corpus.clips(starts[:: -(-len(starts) // WINDOWS_MEASURED)], corpus.spec.window))
    turns = heading_turns(clips[:, corpus.spec.history - 1], corpus.spec.skeleton)
    return turned(clips, turns) if canonical_heading else clips


class HistoryEncoder(nn.Module):
    """Reads the last pose and its differences from a few earlier frames, each scaled to about unit size."""

    centre: Tensor
    scale: Tensor
    _earlier: Tensor

    def __init__(self, spec: MotionSpec, width: int, blocks: int, dropout: float, noise: float) -> None:
        """In training, the scaled inputs get Gaussian `noise`."""
        super().__init__()
        ages = torch.logspace(0, 1, EARLIER_FRAMES, base=max(1, spec.history - 1), device="cpu").round().long().unique()
        self.register_buffer("_earlier", (spec.history - 1 - ages).clamp_min(0), persistent=False)
        self.register_buffer("centre", torch.zeros(1 + len(ages), spec.pose_size))
        self.register_buffer("scale", torch.ones(1 + len(ages), 1))
        self.layers = nn.Sequential(Linear(self.centre.numel(), width), ResidualMlp(width, blocks, dropout))
        self.noise = noise

    def fit(self, history: Tensor) -> None:
        features = self._features(history.to(self.centre))
        self.centre.copy_(features.mean(0))
        self.scale.copy_(features.var(0, correction=0).mean(1, keepdim=True).sqrt().clamp_min(1e-4))

    def forward(self, history: Tensor) -> Tensor:
        """`[B, H, J, 3]` to `[B, width]`."""
        x = ((self._features(history) - self.centre) / self.scale).flatten(1)
        return self.layers(x + self.noise * torch.randn_like(x) if self.training and self.noise else x)

    def _features(self, history: Tensor) -> Tensor:
        poses = history[:, :, 1:].flatten(2)
        return torch.cat([poses[:, -1:], poses[:, -1:] - poses.index_select(1, self._earlier)], dim=1)
