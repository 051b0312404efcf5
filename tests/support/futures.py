"""Predictions made from the true futures, whose scores are known."""

import torch
from scipy.ndimage import gaussian_filter1d

from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.predictor import Predictor
from raymotion.storage import LocalFolder
from raymotion.training.scoring import score


def scores_of(corpus, workspace, change, wanted, split="train", rotations=False, **options):
    """`change` turns the last observed poses and the true futures into predictions `[N, K, T, ·, ·]`."""
    evaluator, spec = Evaluator(corpus, split), corpus.spec
    clips = torch.tensor(corpus.clips(evaluator.windows.start + spec.history - 1, spec.horizon + 1, rotations))
    predictions = change(clips[:, None, :1], clips[:, None, 1:])
    predictor = Predictor(lambda _, rows: predictions[rows], predictions.shape[1], rotations)
    return score(evaluator, predictor, LocalFolder(workspace / "stages"), wanted, **options)


def real(last, future):
    return future


def frozen(last, future):
    return last.expand_as(future)


def noisy(last, future):
    return future + 0.2 * torch.randn(future.shape, generator=torch.Generator().manual_seed(0))


def smoothed(last, future):
    whole = torch.cat([last, future], dim=2).numpy()
    return torch.tensor(gaussian_filter1d(whole, future.shape[2] / 40, axis=2, mode="nearest"))[:, :, 1:]


def scrambled(last, future):
    return future[:, :, torch.randperm(future.shape[2], generator=torch.Generator().manual_seed(0))]


def exchanged(last, future):
    return future[torch.randperm(len(future), generator=torch.Generator().manual_seed(0))]


def contorted(last, future):
    return future[..., [0, *range(future.shape[-2] - 1, 0, -1)], :]


def shaken(last, future):
    return future * (1 + 0.1 * torch.randn(future.shape, generator=torch.Generator().manual_seed(0)))
