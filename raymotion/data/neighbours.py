"""The multimodal neighbour index: other futures that followed a pose like this window's last one."""

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from raymotion.data.corpus import Corpus, Split
from raymotion.data.frames import clips_of, on_device
from raymotion.data.mapped import BYTES_IN_MEMORY
from raymotion.data.windows import Windows, index_windows
from raymotion.runtime.products import batched_product
from raymotion.settings import Settings

MOST_CANDIDATES = 50_000
MOST_TRIED_AT_ONCE = 64
_PRIMES = np.array([n for n in range(MOST_CANDIDATES + 1, MOST_CANDIDATES + 1000) if (n % np.arange(2, 256)).all()])
"""Steps of one of these go through any number of candidates without meeting one twice."""


class NeighbourRule(Settings):
    """Which other training windows count as plausible futures of a history.

    Example:
        >>> Stage("fit", self.net, self.loss, weights, self.recipe, neighbours=NeighbourRule(count=4))
    """

    count: PositiveInt = 10
    """The most futures drawn for one window."""
    stride: PositiveInt = 20
    """Frames between candidate windows."""
    radius: PositiveFloat = 0.5
    """A candidate's last observed pose must be this close (L2 over all coordinates)."""
    min_gap: NonNegativeFloat = 0.1
    """Its future must differ by this much (mean joint distance), so that near copies do not count."""


class NeighbourIndex:
    """An exact flat index over the candidates of one split, with their bones rescaled to the asking subject's.

    It holds one row per candidate and answers a batch with one matrix product, so no list of pairs is ever stored.
    """

    def __init__(self, corpus: Corpus, split: Split, rule: NeighbourRule, positions: Tensor) -> None:
        """`positions` are the corpus's, on the device that the index is to be on."""
        self._rule = rule
        self._spec = corpus.spec
        self._positions = positions.flatten(1)
        device, skeleton = positions.device, corpus.spec.skeleton
        chain, axes = skeleton.chain_matrix(), np.eye(3, dtype=np.float32)
        self._to_bones = on_device(np.kron(skeleton.bone_matrix().T, axes), device)
        self._to_joints = on_device(np.kron(chain.T, axes), device)
        self._sum_coordinates = on_device(np.repeat(np.eye(len(chain), dtype=np.float32)[:, 1:], 3, axis=0), device)
        # A large corpus's directions are computed when needed, or each worker would hold its frames twice.
        small = corpus.positions.nbytes < BYTES_IN_MEMORY
        self._directions = self._directions_of(self._positions) if small else None

        lengths = _bone_lengths(corpus, split, stride=1 if small else 50)
        self._lengths_of_take = on_device(np.repeat(lengths, 3, axis=1), device)
        # A pose's squared norm is a sum over the pairs of bones that lead to the same joint. So the distance from a
        # rescaled candidate is an inner product, of what only it knows with what only the query knows.
        shared_joints = np.triu(chain.T @ chain) + np.triu(chain.T @ chain, 1)
        first, second = shared_joints.nonzero()
        self._pairs_of_take = on_device(lengths[:, first] * lengths[:, second] * shared_joints[first, second], device)

        starts = index_windows(corpus, split, rule.stride).start
        starts = starts[:: 1 + len(starts) // MOST_CANDIDATES] + corpus.spec.history
        last = skeleton.bones(corpus.positions[starts - 1])[0]
        cosines = np.einsum("npc,npc->np", last[:, first], last[:, second])
        self._keys = on_device(np.concatenate([last.reshape(len(last), 3 * last.shape[1]), cosines], axis=1), device)
        self._future_starts = on_device(starts, device)

    def draw(self, windows: Windows, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Up to `count` futures per window, `[B, count, T, J, 3]`, and the mask `[B, count]` of filled places."""
        spec, count, device = self._spec, self._rule.count, self._keys.device
        drawn = [windows.take, windows.start, rng.choice(_PRIMES, len(windows)), rng.integers(2**31, size=len(windows))]
        takes, starts, steps, offsets = on_device(np.stack(drawn), device)
        own = clips_of(self._positions, starts + (spec.history - 1), spec.horizon + 1)
        to_pose = self._lengths_of_take[takes, :, None] * self._to_joints
        queries = torch.cat(
            [-2 * batched_product(to_pose, own[:, 0, :, None])[..., 0], self._pairs_of_take[takes]], dim=1
        )
        is_close = queries @ self._keys.T < self._rule.radius**2 - own[:, 0].square().sum(1, keepdim=True)
        asking, close = is_close.nonzero().unbind(1)
        sizes = torch.bincount(asking, minlength=len(windows))
        firsts = sizes.cumsum(0) - sizes

        futures = own.new_zeros(len(windows) * count, *own[0, 1:].shape)
        found = torch.zeros_like(sizes)
        tried, at_once = 0, count + 1
        # Each round tries the next few candidates of all the windows that still lack some.
        while len(rows := ((found < count) & (sizes > tried)).nonzero()[:, 0]):
            turns = torch.arange(tried, tried + at_once, device=device)
            ranks = (offsets[rows, None] + steps[rows, None] * turns) % sizes[rows, None]
            candidates = self._futures(close[firsts[rows, None] + ranks], to_pose.index_select(0, rows))
            squares = (candidates - own.index_select(0, rows)[:, None, 1:]).square_()
            gaps = (
                batched_product(squares.flatten(1, 2), self._sum_coordinates)
                .view(*squares.shape[:3], -1)
                .sqrt_()
                .mean((2, 3))
            )
            is_distinct = (gaps >= self._rule.min_gap) & (turns < sizes[rows, None])
            places = found[rows, None] + is_distinct.cumsum(1) - 1
            kept = (is_distinct & (places < count)).flatten().nonzero()[:, 0]
            targets = (rows[:, None] * count + places).flatten()[kept]
            futures.index_copy_(0, targets, candidates.flatten(0, 1).index_select(0, kept))
            found[rows] = places[:, -1] + 1
            tried, at_once = tried + at_once, min(2 * at_once, MOST_TRIED_AT_ONCE)
        filled = torch.arange(count, device=device) < found[:, None]
        return futures.view(len(windows), count, spec.horizon, spec.joints, 3), filled

    def _futures(self, candidates: Tensor, to_pose: Tensor) -> Tensor:
        """`[B, P, T, 3J]`: the futures of `candidates [B, P]`, with each row's own bones."""
        starts, horizon = self._future_starts[candidates.flatten()], self._spec.horizon
        if self._directions is None:
            directions = self._directions_of(clips_of(self._positions, starts, horizon))
        else:
            directions = clips_of(self._directions, starts, horizon)
        futures = batched_product(directions.reshape(len(candidates), -1, to_pose.shape[1]), to_pose)
        return futures.unflatten(1, (-1, horizon))

    def _directions_of(self, poses: Tensor) -> Tensor:
        vectors = poses @ self._to_bones
        lengths = (vectors.square() @ self._sum_coordinates[3:]).sqrt_().clamp_min_(1e-9)
        return vectors.unflatten(-1, (-1, 3)).div_(lengths[..., None]).flatten(-2)


def _bone_lengths(corpus: Corpus, split: Split, stride: int) -> np.ndarray:
    """`[takes, J-1]`: the mean bone lengths of each take's subject, from every `stride`-th frame of the split."""
    _, subjects = np.unique([take.subject for take in corpus.takes], return_inverse=True)
    sums = np.zeros((subjects.max() + 1, corpus.spec.joints - 1))
    counts = np.zeros((len(sums), 1))
    for subject, take in zip(subjects, corpus.takes, strict=True):
        rows = take.rows(split)
        lengths = corpus.spec.skeleton.bones(corpus.positions[rows.start : rows.stop : stride])[1]
        sums[subject] += lengths.sum(axis=0, dtype=np.float64)
        counts[subject] += len(lengths)
    return (sums / counts.clip(min=1))[subjects].astype(np.float32)
