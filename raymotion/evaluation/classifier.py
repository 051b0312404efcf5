"""The classifier of a motion's action."""

import math
from typing import Literal, get_args

import numpy as np
import torch
from torch import Tensor, nn

from raymotion.data.corpus import MOST_POSES, Corpus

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


def classes_by_kind(corpus: Corpus) -> dict[str, list[int]]:
    by_kind = {kind: class_of_action(corpus, kind) for kind in get_args(Kind)}
    return {kind: classes for kind, classes in by_kind.items() if classes}


def frames_read(history: Tensor, future: Tensor) -> tuple[Tensor, Tensor]:
    """From `[..., F, J, 3]` to `[..., ·, J·3]`: at most `FRAMES_READ` of the future, and the history at that rate."""
    stride = math.ceil(future.shape[-3] / FRAMES_READ)
    past = history[..., (history.shape[-3] - 1) % stride :: stride, :, :].flatten(-2)
    later = future[..., (future.shape[-3] - 1) % stride :: stride, :, :].flatten(-2)
    return past, later


class ActionClassifier(nn.Module):
    """A two-layer GRU from a zero state, and for each kind of class a tanh feature layer and a linear head.

    It reads backwards in time, so that one pass gives the features of the future, and then those of the whole window.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, corpus: Corpus, classes: dict[str, list[int]]) -> None:
        super().__init__()
        poses = torch.from_numpy(corpus.poses("train", MOST_POSES)).flatten(1)
        self.register_buffer("centre", poses.mean(0))
        self.register_buffer("spread", poses.var(0).mean().sqrt().clamp_min(1e-6))
        self._classes = classes
        self.gru = nn.GRU(poses.shape[1], 128, num_layers=2)
        self.feature_layers = nn.ModuleDict({kind: nn.Linear(128, FEATURES) for kind in classes})
        self.heads = nn.ModuleDict({kind: nn.Linear(FEATURES, max(own) + 1) for kind, own in classes.items()})

    def features(self, past: Tensor, future: Tensor) -> dict[str, Tensor]:
        """`[N, FEATURES]` for each kind, from the frames `[N, ·, J·3]` that `frames_read` gives."""
        states = self.gru((torch.cat([past, future], dim=1).transpose(0, 1).flip(0) - self.centre) / self.spread)[0]
        whole = states.mean(0)
        later = states[: future.shape[1]].mean(0)
        return {
            kind: layer(whole if kind == "context" else later).tanh() for kind, layer in self.feature_layers.items()
        }

    def classes(self, kind: str, actions: Tensor) -> Tensor:
        return actions.new_tensor(self._classes[kind])[actions]

    def hits(self, kind: str, features: Tensor, actions: Tensor) -> Tensor:
        """`[B, K]`: 1 where `features [B, K, ·]` are classed as their window's action."""
        return (self.heads[kind](features).argmax(-1) == self.classes(kind, actions)[:, None]).float()


def frechet_distance(first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]) -> float:
    """Give the Fréchet distance between two Gaussians, each given by its mean and its second moment."""
    mean, moment = first
    other_mean, other_moment = second
    covariance = moment - np.outer(mean, mean)
    other = other_moment - np.outer(other_mean, other_mean)
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0))
    overlap = np.sqrt(np.linalg.eigvalsh(root.T @ other @ root).clip(0)).sum()
    return max(0.0, float(np.square(mean - other_mean).sum() + np.trace(covariance + other) - 2 * overlap))
