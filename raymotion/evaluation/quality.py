"""LCP-VAE's quality: the held-out error rate of a classifier that tells real futures from generated ones."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from raymotion.evaluation.classifier import frames_read
from raymotion.runtime.seeds import seeded

MOST_WINDOWS = 1024
STEPS = 150
BATCH = 32
WIDTH = 32
_STILL = 0.02
"""Metres. Smaller steps are mostly noise."""


class Examples:
    """A real and a generated future for each of some evenly spaced windows."""

    def __init__(self, takes: np.ndarray) -> None:
        """`takes` has the take of each of the split's windows."""
        self._takes = takes
        self._stride = math.ceil(len(takes) / MOST_WINDOWS)
        self.windows = np.empty(0, int)
        self._real: list[Tensor] = []
        self._generated: list[Tensor] = []

    def add(self, windows: np.ndarray, history: Tensor, future: Tensor, predictions: Tensor) -> None:
        rows = np.flatnonzero(windows % self._stride == 0)
        if len(rows):
            # Each window offers another of its samples, so that all K are represented.
            samples = windows[rows] // self._stride % predictions.shape[1]
            self.windows = np.concatenate([self.windows, windows[rows]])
            self._real.append(traits(history[rows, -1], future[rows]))
            self._generated.append(traits(history[rows, -1], predictions[rows, samples]))

    def error_rates(self) -> Tensor:
        return torch.from_numpy(
            error_rates(torch.cat(self._real), torch.cat(self._generated), self._takes[self.windows])
        )


def traits(last: Tensor, future: Tensor) -> Tensor:
    """`[B, frames, ·]`: a few evenly spaced poses, each joint's step to reach them, and the body's turn.

    Steps from one captured frame to the next would show the sensor's noise, which no model should have to imitate.
    """
    poses = frames_read(last[:, None], future)[1].unflatten(-1, last.shape[1:])
    moves = torch.cat([last[:, None], poses], dim=1).diff(dim=1)
    # From 0 to 1 at any speed: how sharply the whole body's motion changes.
    now = moves.flatten(2)
    before = torch.cat([moves[:, :1], moves[:, :-1]], dim=1).flatten(2)
    turns = (now - before).norm(dim=-1) / (now.norm(dim=-1) + before.norm(dim=-1) + _STILL)
    return torch.cat([poses.flatten(2), moves.norm(dim=-1).sqrt(), turns[..., None]], dim=2)


def error_rates(real: Tensor, generated: Tensor, takes: np.ndarray) -> np.ndarray:
    """Each window's error under a classifier that was trained on the other half of the takes."""
    ranks = np.unique(takes, return_inverse=True)[1]
    second = torch.tensor(ranks % 2 == 1 if ranks.max() else np.arange(len(takes)) >= len(takes) / 2)
    pairs = torch.stack([real, generated], dim=1)
    errors = torch.zeros(len(takes))
    with seeded(0, real.device), torch.enable_grad():
        for held in (second, ~second):
            errors[held] = _held_out_errors(pairs[~held], pairs[held]).cpu()
    return errors.numpy()


def _held_out_errors(training: Tensor, held: Tensor) -> Tensor:
    """Train a classifier to tell real from generated futures, and give its errors on the `held` ones.

    Both are `[N, 2, frames, ·]`: a real future, then a generated one.
    """
    centre = training.mean((0, 1, 2))
    spread = training.std((0, 1, 2)).clamp_min(1e-3)
    network = nn.ModuleList([nn.GRU(training.shape[-1], WIDTH, batch_first=True), nn.Linear(WIDTH, 1)]).to(held.device)
    gru, head = network
    truth = held.new_tensor([0.0, 1.0])

    def logits(pairs: Tensor) -> Tensor:
        return head(gru((pairs.flatten(0, 1) - centre) / spread)[0].mean(1)).view(-1, 2)

    optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)
    for _ in range(STEPS):
        optimiser.zero_grad()
        guesses = logits(training[torch.randint(len(training), (BATCH,))])
        nn.functional.binary_cross_entropy_with_logits(guesses, truth.expand_as(guesses)).backward()
        optimiser.step()
    return ((logits(held) > 0) != truth).float().mean(1)
