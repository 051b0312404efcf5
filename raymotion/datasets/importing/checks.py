"""Describe a corpus, and warn of what looks misread."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from raymotion.data.corpus import Corpus, Split
from raymotion.data.skeleton import ARM, LEG, SIDES, Skeleton
from raymotion.data.windows import scored_windows
from raymotion.datasets.importing.body import PLAUSIBLE_LEG, leg_length, limb_segments
from raymotion.errors import listed

SPLITS: tuple[Split, ...] = ("train", "validation", "test")
POSES_CHECKED = 5000
UNSTEADY_BONE = 0.2
BACKWARD_KNEE = -0.05
_PROPORTIONS = {("thigh", "shin"): 1.8, ("upper arm", "forearm"): 2.0, ("thigh", "upper arm"): 2.6}
"""The most by which one of each pair is longer than the other in a human, with room for other joint centres."""


def import_warnings(corpus: Corpus) -> list[str]:
    """List the signs that the data was described wrongly."""
    skeleton = corpus.spec.skeleton
    poses = corpus.poses("all", POSES_CHECKED)
    found = [f"The {split} split holds no window." for split in SPLITS if not len(scored_windows(corpus, split))]
    if corpus.leak:
        found.append(f"Its scores are too good, because {corpus.leak}. Import its files again, with --replace.")
    if not corpus.spec.rooted:
        return found
    leg = leg_length(skeleton, poses)
    reach = float(abs(poses).max(axis=(1, 2)).mean())
    if not (0.2 < reach < 3 if leg is None else PLAUSIBLE_LEG[0] < leg < PLAUSIBLE_LEG[1]):
        size = f"The body reaches {reach:.3g} m" if leg is None else f"A leg is {leg:.3g} m long"
        found.append(f"{size}, so the units are likely wrong. Import with --units.")
    lengths = skeleton.bones(poses)[1]
    unsteady = lengths.std(0) > UNSTEADY_BONE * lengths.mean(0)
    if names := [name for name, varies in zip(skeleton.joints[1:], unsteady, strict=True) if varies]:
        found.append(
            f"The bones to {listed(names)} keep changing length, so the joint order or parents may be wrong, or these "
            "are not positions. Correct `joints` and `parents` in the --skeleton file."
        )
    if odd := list(_odd_proportions(skeleton, poses)):
        found.append(
            f"The proportions are not human: {listed(odd, 2)}. Joints likely have the wrong roles. Correct `joints` or "
            "`roles` in the --skeleton file."
        )
    bend = _knee_bend(skeleton, poses)
    if bend is not None and bend < BACKWARD_KNEE:
        found.append(
            "The knees bend backwards, so left and right are likely exchanged, or an axis is mirrored. Import with "
            "--swap-sides."
        )
    if "lower" not in skeleton.parts:
        found.append("No legs were recognised, so the body is one part. Name the hips under `roles:` in skeleton.yaml.")
    return found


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


def _knee_bend(skeleton: Skeleton, poses: np.ndarray) -> float | None:
    """The mean sine of the knees' angles about the line of the hips. Human knees make it positive."""
    segments = [limb_segments(skeleton, poses, side, LEG) for side in SIDES]
    legs = [leg for leg in segments if leg is not None]
    if len(legs) < 2:
        return None
    across = poses[:, skeleton.roles["left_hip"]] - poses[:, skeleton.roles["right_hip"]]
    axes = np.concatenate([np.stack(legs), np.stack([across[:, None]] * 2)], axis=2)
    return float(np.linalg.det(axes / np.maximum(np.linalg.norm(axes, axis=-1, keepdims=True), 1e-9)).mean())


def overview(corpus: Corpus) -> dict[str, Any]:
    spec = corpus.spec
    skeleton = corpus.spec.skeleton
    lengths = skeleton.bones(corpus.poses("all", POSES_CHECKED))[1].mean(0)
    return {
        "name": corpus.name,
        "synthetic": corpus.synthetic,
        "fingerprint": corpus.fingerprint,
        "fps": spec.fps,
        "history": spec.history,
        "horizon": spec.horizon,
        "dims": spec.dims,
        "rotations": corpus.rotations is not None,
        "joints": skeleton.joints,
        "parents": skeleton.parents,
        "roles": {role: skeleton.joints[joint] for role, joint in skeleton.roles.items()},
        "bone_lengths": dict(zip(skeleton.joints[1:], lengths.tolist(), strict=True)),
        "actions": corpus.actions,
        "takes": len(corpus.takes),
        "frames": len(corpus.positions),
        "splits": {split: _counts(corpus, split) for split in SPLITS},
        "warnings": [*corpus.notes, *import_warnings(corpus)],
    }


def _counts(corpus: Corpus, split: Split) -> dict[str, int]:
    takes = [take for take in corpus.takes if take.rows(split)]
    return {
        "subjects": len({take.subject for take in takes}),
        "takes": len(takes),
        "frames": sum(len(take.rows(split)) for take in takes),
        "windows": len(scored_windows(corpus, split)),
    }
