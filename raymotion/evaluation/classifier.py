"""Classifiers of motion: of its action, and of whether it is real."""

import math
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from raymotion.data.corpus import Corpus

FRAMES_READ = 20
FEATURES = 30

Kind = Literal["actions", "groups", "context"]

# Table 5 of the HiT-DVAE paper. The exponential-map files spell three of the actions differently.
_H36M_GROUPS = (
    (
        "directions",
        "discussion",
        "greeting",
        "photo",
        "takingphoto",
        "posing",
        "purchases",
        "walkdog",
        "walkingdog",
        "waiting",
    ),
    ("eating", "phoning", "sitting", "smoking"),
    ("sittingdown",),
    ("walking",),
    ("walktogether", "walkingtogether"),
)


def class_of_action(corpus: Corpus, kind: Kind) -> list[int] | None:
    """The class of each of `corpus.actions`, or None where that classifier has nothing to tell apart."""
    classes = list(range(len(corpus.actions)))
    if kind == "groups":
        group_of = {action: group for group, actions in enumerate(_H36M_GROUPS) for action in actions}
        if not all(action.lower() in group_of for action in corpus.actions):
            return None
        classes = [group_of[action.lower()] for action in corpus.actions]
    trained = {
        classes[corpus.actions.index(take.action)] for take in corpus.takes if take.train_frames >= corpus.spec.window
    }
    return classes if len(trained) > 1 else None


def thinned(motions: Tensor) -> Tensor:
    """At most `FRAMES_READ` evenly spaced frames of `[N, F, D]`, ending with the last."""
    stride = math.ceil(motions.shape[1] / FRAMES_READ)
    return motions[:, (motions.shape[1] - 1) % stride :: stride]


class ActionClassifier(nn.Module):
    """A two-layer GRU from a zero state, a tanh feature layer and a linear head."""

    classes: Tensor
    centre: Tensor
    spread: Tensor

    def __init__(self, corpus: Corpus, classes: list[int]) -> None:
        super().__init__()
        poses = torch.from_numpy(corpus.poses("train")).flatten(1)
        self.register_buffer("classes", torch.tensor(classes), persistent=False)
        self.register_buffer("centre", poses.mean(0))
        self.register_buffer("spread", poses.var(0).mean().sqrt().clamp_min(1e-6))
        self.gru = nn.GRU(poses.shape[1], 128, num_layers=2, batch_first=True)
        self.feature_layer, self.head = nn.Linear(128, FEATURES), nn.Linear(FEATURES, max(classes) + 1)

    def features(self, motions: Tensor) -> Tensor:
        """`[..., F, J, 3]` to `[..., FEATURES]`."""
        read = (thinned(motions.flatten(-2).flatten(0, -3)) - self.centre) / self.spread
        return self.feature_layer(self.gru(read)[1][-1]).tanh().view(*motions.shape[:-3], -1)

    def hits(self, features: Tensor, actions: Tensor) -> Tensor:
        """`[B]`: the share of `features [B, K, ·]` that are classed as their window's action."""
        return (self.head(features).argmax(-1) == self.classes[actions, None]).float().mean(1)


def frechet_distance(first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]) -> float:
    """Between two Gaussians, each given by its mean and its second moment."""
    (mean, covariance), (other_mean, other) = ((m, moment - np.outer(m, m)) for m, moment in (first, second))
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0))
    overlap = np.sqrt(np.linalg.eigvalsh(root.T @ other @ root).clip(0)).sum()
    return max(0.0, float(np.square(mean - other_mean).sum() + np.trace(covariance + other) - 2 * overlap))
