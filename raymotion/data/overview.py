"""The facts that `data info` shows."""

from typing import Any

import numpy as np

from raymotion.data.conversion import PLAUSIBLE_LEG, leg_length, upright_axis
from raymotion.data.corpus import Corpus, Split
from raymotion.data.recording import listed
from raymotion.data.windows import scored_windows

_SPLITS: tuple[Split, ...] = ("train", "validation", "test")
UNSTEADY_BONE = 0.2


def overview(corpus: Corpus) -> dict[str, Any]:
    spec, skeleton = corpus.spec, corpus.spec.skeleton
    lengths = skeleton.bones(_some_poses(corpus))[1].mean(0)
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
        "splits": {split: _counts(corpus, split) for split in _SPLITS},
        "warnings": [*corpus.notes, *doubts(corpus)],
    }


def doubts(corpus: Corpus) -> list[str]:
    """Signs that the data was described wrongly."""
    skeleton, poses = corpus.spec.skeleton, _some_poses(corpus)
    found = [f"The {split} split holds no window." for split in _SPLITS if not len(scored_windows(corpus, split))]
    if not corpus.spec.rooted:
        return found
    leg, reach = leg_length(skeleton, poses), float(abs(poses).max(axis=(1, 2)).mean())
    if not (0.2 < reach < 3 if leg is None else PLAUSIBLE_LEG[0] < leg < PLAUSIBLE_LEG[1]):
        size = f"The body reaches {reach:.3g} m" if leg is None else f"A leg is {leg:.3g} m long"
        found.append(f"{size}, so the units are likely wrong. Import with --units.")
    if (axis := upright_axis(skeleton, poses)) not in (None, "z"):
        found.append(f"The trunk points along {axis}, so the up axis is likely wrong. Import with --up.")
    lengths = skeleton.bones(poses)[1]
    unsteady = lengths.std(0) > UNSTEADY_BONE * lengths.mean(0)
    if names := [name for name, varies in zip(skeleton.joints[1:], unsteady, strict=True) if varies]:
        found.append(f"The bones to {listed(names)} keep changing length, so the joint order or parents may be wrong.")
    if "lower" not in skeleton.parts:
        found.append("No legs were recognised, so the body is one part. Name the hips under `roles:` in skeleton.yaml.")
    return found


def _some_poses(corpus: Corpus) -> np.ndarray:
    return corpus.positions[:: max(1, len(corpus.positions) // 5000)]


def _counts(corpus: Corpus, split: Split) -> dict[str, int]:
    takes = [take for take in corpus.takes if take.rows(split)]
    return {
        "subjects": len({take.subject for take in takes}),
        "takes": len(takes),
        "frames": sum(len(take.rows(split)) for take in takes),
        "windows": len(scored_windows(corpus, split)),
    }
