"""Ask whether a corpus shows a body: with legs, and with a person's lengths and speed."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import periodogram

from raymotion.data.corpus import Corpus
from raymotion.data.skeleton import ARM, LEG, SIDES, Skeleton
from raymotion.datasets.importing.body import (
    OTHER_SIZE,
    is_plausible_leg,
    knees_bend_backwards,
    leg_length,
    limb_segments,
)
from raymotion.errors import listed

POSES_CHECKED = 5000
TAKES_CHECKED = 300
FRAMES_CHECKED = 2000
UNSTEADY_BONE = 0.2
CROWDED = 0.4
"""The share of the joints that may lie within a third of a leg's length of one of them."""
FASTEST_LIMB = 14.0
"""In lengths of a leg a second, about the root. A sprinter's foot reaches about 11."""
STRIDES = (0.35, 2.6)
"""The fewest and the most strides that people make in a second."""
_PROPORTIONS = {("thigh", "shin"): 1.8, ("upper arm", "forearm"): 2.0, ("thigh", "upper arm"): 2.6}
"""The most by which one of each pair is longer than the other in a human, with room for other joint centres."""


def unlike_a_body(corpus: Corpus) -> list[str]:
    """List what is wrong with the body, each with its likely cause and fix."""
    if not corpus.spec.rooted:
        return []
    skeleton = corpus.spec.skeleton
    poses = corpus.poses("all", POSES_CHECKED)
    leg = leg_length(skeleton, poses)
    found = [*_of_lengths(skeleton, poses, leg), *_of_limbs(skeleton, poses)]
    if leg:
        takes = {
            take.name: corpus.positions[take.start : take.start + min(take.frames, FRAMES_CHECKED)]
            for take in corpus.takes[:: 1 + len(corpus.takes) // TAKES_CHECKED]
        }
        # Sizes come first, because bodies of two sizes make every length look wrong.
        found = [*_of_sizes(skeleton, takes, leg), *found]
        found += _of_speed(skeleton, list(takes.values()), leg, corpus.spec.fps)
    return found


def _of_lengths(skeleton: Skeleton, poses: np.ndarray, leg: float | None) -> Iterator[str]:
    reach = float(abs(poses).max(axis=(1, 2)).mean())
    if not (0.2 < reach < 3 if leg is None else is_plausible_leg(leg)):
        size = f"The body reaches {reach:.3g} m" if leg is None else f"A leg is {leg:.3g} m long"
        yield f"{size}, so the units are likely wrong. Import with --units."
    lengths = skeleton.bones(poses)[1]
    unsteady = lengths.std(0) > UNSTEADY_BONE * lengths.mean(0)
    if names := [name for name, varies in zip(skeleton.joints[1:], unsteady, strict=True) if varies]:
        yield (
            f"The bones to {listed(names)} keep changing length, so the joint order or parents may be wrong, or these "
            "are not positions. Correct `joints` and `parents` in the --skeleton file."
        )
    if odd := list(_odd_proportions(skeleton, poses)):
        yield (
            f"The proportions are not human: {listed(odd, 2)}. Joints likely have the wrong roles. Correct `joints` or "
            "`roles` in the --skeleton file."
        )
    some = poses[:: 1 + len(poses) // 20]
    crowds = (np.linalg.norm(some[:, None] - some[:, :, None], axis=-1).max(0) < (leg or 0) / 3).sum(1)
    if crowds.max() > max(10, CROWDED * len(crowds)):
        yield (
            f"{crowds.max()} of the {len(crowds)} joints lie around {skeleton.joints[crowds.argmax()]}, so the metrics "
            "mostly measure that part. Give `keep: main` in the --skeleton file, or fewer `joints`."
        )


def _odd_proportions(skeleton: Skeleton, poses: np.ndarray) -> Iterator[str]:
    lengths: dict[str, float] = {}
    for side in SIDES:
        for roles, names in ((LEG, ("thigh", "shin")), (ARM, ("upper arm", "forearm"))):
            limb = limb_segments(skeleton, poses, side, roles)
            if limb is not None:
                lengths |= zip((f"{side} {name}" for name in names), np.linalg.norm(limb, axis=-1).mean(0), strict=True)
    limits = {(f"{side} {a}", f"{side} {b}"): most for side in SIDES for (a, b), most in _PROPORTIONS.items()}
    limits |= {(f"left {name}", f"right {name}"): 1.3 for name in ("thigh", "shin", "upper arm", "forearm")}
    for pair, most in limits.items():
        if set(pair) <= lengths.keys():
            short, long = sorted(pair, key=lengths.__getitem__)
            if lengths[long] > most * lengths[short]:
                yield f"the {long} is {lengths[long]:.2g} m and the {short} {lengths[short]:.2g} m"


def _of_limbs(skeleton: Skeleton, poses: np.ndarray) -> Iterator[str]:
    if knees_bend_backwards(skeleton, poses):
        yield (
            "The knees bend backwards, so left and right are likely exchanged, or an axis is mirrored. Import with "
            "--swap-sides."
        )
    if "lower" not in skeleton.parts:
        yield "No legs were recognised, so the body is one part. Name the hips under `roles:` in skeleton.yaml."
    elif lacking := [f"{side}_{role}" for side in SIDES for role in LEG if f"{side}_{role}" not in skeleton.roles]:
        yield f"The legs have no {listed(lacking)}. If they do, name them under `roles:` in skeleton.yaml."


def _of_sizes(skeleton: Skeleton, takes: dict[str, np.ndarray], leg: float) -> Iterator[str]:
    sizes = {name: (leg_length(skeleton, poses[::10]) or leg) / leg for name, poses in takes.items()}
    if odd := [f"{name} ({size:.2g} times)" for name, size in sizes.items() if not 1 / OTHER_SIZE < size < OTHER_SIZE]:
        yield f"These takes' bodies have another size than the rest: {listed(odd)}. Their units are likely others."


def _of_speed(skeleton: Skeleton, takes: list[np.ndarray], leg: float, fps: float) -> Iterator[str]:
    fix = "so the files' rate is likely wrong. Give the right one as `fps:` in the --skeleton file."
    steps = np.concatenate([np.linalg.norm(np.diff(poses, axis=0), axis=-1).max(1) for poses in takes])
    fastest = float(np.median(steps)) * fps if len(steps) else 0
    rates = [rate for poses in takes if (rate := _stride_rate(skeleton, poses, leg, fps))]
    if fastest > FASTEST_LIMB * leg:
        yield f"In a usual frame, a joint moves at {fastest:.3g} m/s about the root, {fix}"
    elif len(rates) > len(takes) / 5 and not STRIDES[0] < np.median(rates) < STRIDES[1]:
        yield f"The body makes {np.median(rates):.2g} strides a second, where people make about one, {fix}"


def _stride_rate(skeleton: Skeleton, poses: np.ndarray, leg: float, fps: float) -> float | None:
    """Give the frequency at which the feet pass each other, if they do so widely and regularly."""
    ankles = [skeleton.roles.get(f"{side}_ankle") for side in SIDES]
    if None in ankles or skeleton.across is None or len(poses) < 8:
        return None
    across = np.subtract(*poses[:, list(skeleton.across), :2].swapaxes(0, 1))
    apart = np.subtract(*poses[:, np.array(ankles), :2].swapaxes(0, 1))
    ahead = (across[:, 0] * apart[:, 1] - across[:, 1] * apart[:, 0]) / np.maximum(np.hypot(*across.T), 1e-9)
    frequencies, power = periodogram(ahead, fps)
    peak = int(power.argmax())
    is_gait = ahead.std() > 0.2 * leg and peak > 1 and power[peak - 1 : peak + 2].sum() > 0.6 * power.sum()
    return float(frequencies[peak]) if is_gait else None
