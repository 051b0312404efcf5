"""Choose the points of each joint. A choice must give a human body with steady bones, or the next is tried."""

import itertools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from raymotion.data.skeleton import ARM, LEG, SIDES, TRUNK
from raymotion.datasets.readers.marker_sets import Group, limb_groups, trunk_groups

SEGMENT_RATIOS = {LEG: (0.75, 1.5), ARM: (0.85, 1.75)}
"""Thigh to shin, and upper arm to forearm. There is room for a hip on the waist, and a shoulder on the acromion."""
MOST_SPREAD = 0.12
"""Of a bone's length over the frames, as a share of it."""
MOST_LOST = 0.2
"""The share of frames in which a joint may be lost."""
FARTHEST_TRUNK = {"pelvis": 0.35, "spine": 0.45, "thorax": 0.45, "neck": 0.45, "head": 0.7}
"""From between the hips or the shoulders, or for the spine from between both, in lengths of a leg."""

Plan = dict[str, tuple[str | None, Group]]
"""Each joint's parent, and the points whose mean it is."""
Sample = Mapping[str, np.ndarray]
"""Each point's places `[frames, 3]` in the same frames, with NaN where it is lost."""
BothSides = tuple[Group, ...]
"""A joint's points on the left and on the right. A side that has none is empty."""


def lacking_leg_joints(keys: Collection[str]) -> list[str]:
    is_rig = _is_rig(keys)
    return [f"{side}_{joint}" for joint in LEG for side in SIDES if not limb_groups(joint, side, keys, is_rig)]


def choose_points(sample: Sample, notes: list[str]) -> Plan:
    """Build a skeleton from points that have both legs. Adds to `notes` if no choice has human proportions."""
    groups = _best_limbs(LEG, sample, notes) | _best_limbs(ARM, sample, notes)
    hips = groups["left_hip"] + groups["right_hip"]
    shoulders = groups["left_shoulder"] + groups["right_shoulder"]
    has_shoulders = bool(groups["left_shoulder"] and groups["right_shoulder"])
    leg = sum(_median(_distances(groups[f"left_{a}"], groups[f"left_{b}"], sample)) for a, b in itertools.pairwise(LEG))
    anchors = dict.fromkeys(TRUNK, shoulders) | {"pelvis": hips, "spine": hips + shoulders}
    trunk = TRUNK if has_shoulders else ["pelvis"]
    for joint in trunk:
        near = (
            group
            for group in trunk_groups(joint, sample)
            if _median(_distances(group, anchors[joint], sample)) <= FARTHEST_TRUNK[joint] * leg
            and not _is_often_lost(group, sample)
        )
        groups[joint] = next(near, ())

    plan: Plan = {"pelvis": (None, groups["pelvis"] or hips)}
    chains = [[f"{side}_{joint}" for joint in LEG] for side in SIDES]
    if has_shoulders:
        # Without a thorax, a neck is where the shoulders meet.
        groups["thorax"] = groups["thorax"] or groups.pop("neck") or shoulders
        chains += [list(TRUNK[1:]), *([f"{side}_{joint}" for joint in ARM] for side in SIDES)]
    for chain in chains:
        parent = "thorax" if chain[0].endswith("shoulder") else "pelvis"
        for joint in filter(groups.get, chain):
            plan[joint] = (parent, groups[joint])
            parent = joint
    return plan


def _is_rig(keys: Collection[str]) -> bool:
    return not any(limb_groups("knee", side, keys) for side in SIDES)


def _best_limbs(joints: tuple[str, str, str], sample: Sample, notes: list[str]) -> dict[str, Group]:
    """Choose for both legs or both arms: the fewest faults, and among those the earliest names."""
    options = [list(enumerate(_options(joint, sample))) for joint in joints]
    ranked = sorted(itertools.product(*options), key=lambda choice: sum(rank for rank, _ in choice))
    best: list[tuple[Group, ...]] = []
    fewest = np.inf
    for choice in ranked:
        limbs = list(zip(*(both for _, both in choice), strict=True))
        faults = sum(_count_faults(limb, SEGMENT_RATIOS[joints], sample) for limb in limbs)
        if faults < fewest:
            best = limbs
            fewest = faults
        if not faults:
            break
    if any(not _is_in_proportion(limb, SEGMENT_RATIOS[joints], sample) for limb in best):
        notes.append(
            f"No choice of points gives human proportions from {joints[0]} to {joints[2]}. Check those that were "
            "chosen, and name others under `joints` in a --skeleton file."
        )
    for joint, both in zip(joints, zip(*best, strict=True), strict=True):
        if any(both) and not all(both):
            notes.append(f"No point is seen for the {SIDES[both.index(())]} {joint}, so only the other side has one.")
    return {
        f"{side}_{joint}": group
        for side, limb in zip(SIDES, best, strict=True)
        for joint, group in zip(joints, limb, strict=True)
    }


def _options(joint: str, sample: Sample) -> list[BothSides]:
    """List the ways to make a joint alike on both sides. If there is none, each side takes its own best."""
    is_rig = _is_rig(sample)
    left = limb_groups(joint, "left", sample, is_rig)
    right = limb_groups(joint, "right", sample, is_rig)
    alike: list[BothSides] = [(left[entry], right[entry]) for entry in left if entry in right]
    return alike or [(next(iter(left.values()), ()), next(iter(right.values()), ()))]


def _count_faults(limb: Sequence[Group], ratios: tuple[float, float], sample: Sample) -> int:
    present = [group for group in limb if group]
    lost = sum(_is_often_lost(group, sample) for group in present)
    unsteady = sum(not _is_steady(_distances(a, b, sample)) for a, b in itertools.pairwise(present))
    # A wrong body is worse than a noisy one.
    return lost + unsteady + 3 * (not _is_in_proportion(limb, ratios, sample))


def _is_in_proportion(limb: Sequence[Group], ratios: tuple[float, float], sample: Sample) -> bool:
    if not all(limb):
        return True
    upper = _median(_distances(limb[0], limb[1], sample))
    lower = _median(_distances(limb[1], limb[2], sample))
    return ratios[0] * lower <= upper <= ratios[1] * lower


def _is_steady(lengths: np.ndarray) -> bool:
    deviation = 1.48 * _median(abs(lengths - _median(lengths)))  # The standard deviation, without the outliers.
    return deviation <= MOST_SPREAD * _median(lengths)


def _is_often_lost(group: Group, sample: Sample) -> bool:
    return bool(np.isnan(_place(group, sample)).any(1).mean() > MOST_LOST)


def _place(group: Group, sample: Sample) -> np.ndarray:
    return np.mean([sample[key] for key in group], axis=0)


def _distances(first: Group, second: Group, sample: Sample) -> np.ndarray:
    distances = np.linalg.norm(_place(first, sample) - _place(second, sample), axis=1)
    return distances[np.isfinite(distances)]


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan
