import numpy as np
import pytest
import torch
from scipy import stats

from raymotion.data.neighbours import NeighbourIndex, NeighbourRule
from raymotion.data.windows import training_windows


def index_of(corpus, rule):
    return NeighbourIndex(corpus, "train", rule, torch.tensor(corpus.positions))


def rescaled(poses, lengths, parents):
    result = np.zeros_like(poses)
    for joint, parent in enumerate(parents[1:], start=1):
        bone = poses[:, joint] - poses[:, parent]
        result[:, joint] = result[:, parent] + bone / np.linalg.norm(bone, axis=1, keepdims=True) * lengths[joint - 1]
    return result


def literal_neighbours(corpus, start, rule):
    spec = corpus.spec
    own = corpus.positions[start : start + spec.window]
    lengths = spec.skeleton.bones(own[0])[1]  # Constant for a synthetic subject.
    for other in corpus.takes:
        for first in range(other.start, other.start + other.train_frames - spec.window + 1, rule.stride):
            candidate = rescaled(corpus.positions[first : first + spec.window], lengths, spec.skeleton.parents)
            gap = np.linalg.norm((candidate - own)[spec.history :, 1:], axis=-1).mean()
            if np.linalg.norm((candidate - own)[spec.history - 1]) < rule.radius and gap >= rule.min_gap:
                yield candidate[spec.history :]


@pytest.mark.parametrize("count", [3, 400])
def test_the_index_agrees_with_a_search_of_every_training_window(tiny, count):
    rule, rng = NeighbourRule(count=count, stride=5), np.random.default_rng(0)
    windows = training_windows(tiny).draw(8, rng)
    futures, filled = (each.numpy() for each in index_of(tiny, rule).draw(windows, rng))
    assert filled.any()
    for start, drawn, mask in zip(windows.start, futures, filled, strict=True):
        expected = np.array(list(literal_neighbours(tiny, start, rule)))
        assert mask.sum() == min(count, len(expected))
        matches = [np.flatnonzero(np.abs(expected - future).max(axis=(1, 2, 3)) < 1e-4) for future in drawn[mask]]
        assert len({int(match[0]) for match in matches}) == mask.sum()


def test_a_window_may_have_no_neighbour(tiny):
    rng = np.random.default_rng(0)
    _, filled = index_of(tiny, NeighbourRule(radius=1e-4)).draw(training_windows(tiny).draw(8, rng), rng)
    assert not filled.any()


def test_every_neighbour_is_about_equally_likely(tiny):
    rule, windows = NeighbourRule(count=1, stride=5), training_windows(tiny)[np.full(3000, 40)]
    futures, filled = index_of(tiny, rule).draw(windows, np.random.default_rng(0))
    _, counts = np.unique(futures[:, 0, -1, 3].numpy().round(4), axis=0, return_counts=True)
    assert filled.all() and len(counts) == len(list(literal_neighbours(tiny, windows.start[0], rule))) > 3
    assert stats.chisquare(counts).pvalue > 0.001
