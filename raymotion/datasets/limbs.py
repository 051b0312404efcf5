"""Find a body's legs and arms from its tree and its poses, whatever the joints are called.

A limb is two long rigid bones in a row. Limbs come in mirrored pairs, the legs are the longer pair, and the way that
the knees bend tells left from right.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from raymotion.data.skeleton import ARM, LEG, SIDES

MOST_POSES = 200
MOST_CANDIDATES = 60
SEGMENT_RATIOS = (0.6, 1.9)
"""Of a limb's upper bone to its lower one."""
MOST_SPREAD = 0.15
"""Of a bone's length over the poses, as a share of it."""
UNEQUAL = 1.2
"""The two sides' bones differ by less than this factor."""
STRAIGHT = 1.002
"""A path through a twist joint is no longer than this, against the bone that the joint lies on."""
SKIPPED = 0.85
"""A limb counts so much for each twist joint that it passes, so that a straight hand is not added to the forearm."""
NAMED = 1.2
"""A limb counts so much for each of its joints whose name agrees."""


class Limb(NamedTuple):
    joints: tuple[int, int, int]
    bones: tuple[float, float]
    weight: float


def ancestors(joint: int, parents: Sequence[int]) -> list[int]:
    """List the joints from this one up to the root."""
    return [] if joint < 0 else [joint, *ancestors(parents[joint], parents)]


def knee_bend(poses: np.ndarray, left: Sequence[int], right: Sequence[int]) -> float:
    """Give the mean sine of the knees' angles about the line of the hips. Human knees make it positive."""
    bones = np.diff(poses[:, [left, right]], axis=2)
    across = np.broadcast_to((poses[:, left[0]] - poses[:, right[0]])[:, None, None], bones[:, :, :1].shape)
    axes = np.concatenate([bones, across], axis=2)
    return float(np.linalg.det(axes / np.maximum(np.linalg.norm(axes, axis=-1, keepdims=True), 1e-9)).mean())


def is_limb(joints: Sequence[int], poses: np.ndarray) -> bool:
    """Tell whether three joints have the proportions of an arm or a leg."""
    upper, lower = np.median(np.linalg.norm(np.diff(poses[:, list(joints)], axis=1), axis=-1), axis=0)
    return bool(SEGMENT_RATIOS[0] * lower < upper < SEGMENT_RATIOS[1] * lower)


def limb_roles(
    parents: Sequence[int], poses: np.ndarray, named: Mapping[str, int], sides: Sequence[str | None]
) -> dict[str, int]:
    """Give the roles of the limbs that are found. The `named` roles and each joint's named side are evidence."""
    poses = poses[:: 1 + len(poses) // MOST_POSES].astype(np.float64)
    limbs = sorted(_candidates(parents, poses, named), key=lambda limb: -limb.weight)[:MOST_CANDIDATES]
    pairs = [pair for pair in combinations(limbs, 2) if _are_mirrored(*pair, parents, poses)]
    pairs.sort(key=lambda pair: -pair[0].weight - pair[1].weight)
    chosen = pairs[:1] + [pair for pair in pairs if _are_apart(pair, pairs[0], parents, poses)][:1]
    chosen.sort(key=lambda pair: -sum(pair[0].bones))
    kinds = [_named_kind(pair, named) for pair in chosen]
    if len(chosen) == 2:
        kinds = [ARM, LEG] if ARM in kinds[:1] or LEG in kinds[1:] else [LEG, ARM]
    by_kind = {kind: [limb.joints for limb in pair] for kind, pair in zip(kinds, chosen, strict=True) if kind}

    roles: dict[str, int] = {}
    for kind in filter(by_kind.__contains__, (LEG, ARM)):
        first, second = by_kind[kind]
        votes = sum((sides[a] == "left") - (sides[b] == "left") for a, b in zip(first, second, strict=True))
        if votes:
            leftness = float(votes)
        elif kind == LEG:
            leftness = knee_bend(poses, first, second)
        elif "left_hip" in roles:
            hips = poses[:, roles["left_hip"]] - poses[:, roles["right_hip"]]
            leftness = float((hips * (poses[:, first[0]] - poses[:, second[0]])).sum())
        else:
            continue
        for side, joints in zip(SIDES, (first, second) if leftness >= 0 else (second, first), strict=True):
            roles |= {f"{side}_{role}": joint for role, joint in zip(kind, joints, strict=True)}
    return roles


def _candidates(parents: Sequence[int], poses: np.ndarray, named: Mapping[str, int]) -> Iterator[Limb]:
    bones_to = [list(_rigid_bones_to(joint, parents, poses)) for joint in range(len(parents))]
    for end, lower_bones in enumerate(bones_to):
        for middle, lower, lower_weight in lower_bones:
            for start, upper, upper_weight in bones_to[middle]:
                if SEGMENT_RATIOS[0] * lower < upper < SEGMENT_RATIOS[1] * lower:
                    joints = start, middle, end
                    weight = lower_weight * upper_weight * NAMED ** len(_agreeing_roles(joints, named))
                    yield Limb(joints, (upper, lower), weight * min(upper, 1.1 * lower))


def _rigid_bones_to(end: int, parents: Sequence[int], poses: np.ndarray) -> Iterator[tuple[int, float, float]]:
    """Yield each joint above `end` from which a straight bone leads to it, with that bone's length and weight."""
    path = np.zeros(len(poses))
    weight = 1 / SKIPPED
    for below, start in pairwise(ancestors(end, parents)):
        step = np.linalg.norm(poses[:, below] - poses[:, start], axis=-1)
        path += step
        lengths = np.linalg.norm(poses[:, end] - poses[:, start], axis=-1)
        length = float(np.median(lengths))
        if np.quantile(path - STRAIGHT * lengths, 0.9) > 0:
            return
        # Of joints that lie on one point, the first is the one that the import keeps.
        weight *= SKIPPED if np.median(step) > 0.01 * length else 0.999 if below == end else 1.001
        if length > 0 and np.median(abs(lengths - length)) < MOST_SPREAD * length:
            yield start, length, weight


def _agreeing_roles(joints: Sequence[int], named: Mapping[str, int]) -> list[tuple[str, ...]]:
    """Give the kind of limb that a name claims, for each joint that has the place which its name claims."""
    return [
        kind
        for kind in (LEG, ARM)
        for role, joint in zip(kind, joints, strict=True)
        if joint in (named.get(f"{side}_{role}") for side in SIDES)
    ]


def _named_kind(pair: tuple[Limb, Limb], named: Mapping[str, int]) -> tuple[str, ...] | None:
    claims = [kind for limb in pair for kind in _agreeing_roles(limb.joints, named)]
    return max(claims, key=claims.count, default=None)


def _are_mirrored(first: Limb, second: Limb, parents: Sequence[int], poses: np.ndarray) -> bool:
    ratios = np.array(first.bones) / second.bones
    starts = first.joints[0], second.joints[0]
    fork = max(set(ancestors(starts[0], parents)) & set(ancestors(starts[1], parents)))
    lines = poses[:, [starts[0], *starts]] - poses[:, [starts[1], fork, fork]]
    gap, *from_fork = np.median(np.linalg.norm(lines, axis=-1), axis=0) / first.bones[0]
    is_beside = 0.1 < gap < 2.5 and np.ptp(from_fork) < 0.15
    return is_beside and abs(np.log(ratios)).max() < np.log(UNEQUAL) and not _overlap(first, second, parents)


def _are_apart(pair: tuple[Limb, Limb], other: tuple[Limb, Limb], parents: Sequence[int], poses: np.ndarray) -> bool:
    """Tell whether a trunk may lie between two pairs of limbs, as it does not between fingers."""
    starts = [poses[:, [limb.joints[0] for limb in each]].mean(1) for each in (pair, other)]
    is_far = np.median(np.linalg.norm(starts[0] - starts[1], axis=-1)) > 0.6 * other[0].bones[0]
    is_large = pair[0].bones[0] > 0.4 * other[0].bones[0]
    return is_far and is_large and not any(_overlap(limb, another, parents) for limb in pair for another in other)


def _overlap(first: Limb, second: Limb, parents: Sequence[int]) -> bool:
    """Tell whether one limb's middle joint lies on the way to the other's end."""
    pairs = (first, second), (second, first)
    return any(one.joints[1] in ancestors(other.joints[2], parents) for one, other in pairs)
