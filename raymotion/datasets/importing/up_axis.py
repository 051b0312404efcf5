"""Tell which axis of a dataset points up, from how its bodies stand and where they travel."""

from collections.abc import Sequence

import numpy as np

from raymotion.data.mapped import streamed
from raymotion.data.rig import TO_Z_UP
from raymotion.data.skeleton import Skeleton
from raymotion.datasets.importing.body import leg_length
from raymotion.datasets.recordings import RawDataset, Recording, UpAxisNote

SURE_COSINE = 0.85
FAR_TRAVEL = 2.0
"""In lengths of a leg. People go further than this only along the floor."""
MOST_TAKES = 200


def checked_up_axis(given: str | None, skeleton: Skeleton, poses: np.ndarray, raw: RawDataset, notes: list[str]) -> str:
    """Guess the axis unless it is given. Adds to `notes` what was guessed, or that the given one looks wrong."""
    found, is_sure = _upright_axis(skeleton, poses, raw.recordings)
    if given is None and not raw.guesses and not (is_sure and found != "z"):
        given = "z"  # That of arrays, unless the body clearly stands along another.
    if given is None and found and not is_sure:
        notes.append(
            UpAxisNote(f"The body leans, so {found} is an unsure guess at the up axis. Check it, or give --up.")
        )
    elif given is None:
        notes.append(UpAxisNote(f"The up axis was taken to be {found or raw.usual_up}. Give --up to change that."))
    elif found and found != given:
        notes.append(
            UpAxisNote(f"The trunk points along {found}, so the up axis is likely wrong. Import with --up {found}.")
        )
    return given or found or raw.usual_up


def trunk_cosines(skeleton: Skeleton, poses: np.ndarray) -> dict[str, float]:
    """Say how nearly the trunk points along each axis, or else the legs against it. Empty if it has neither."""
    top = skeleton.roles.get("thorax") or skeleton.roles.get("head")
    ankles = [joint for role, joint in skeleton.roles.items() if role.endswith("ankle")]
    if not (top or ankles) or poses.shape[-1] != 3:
        return {}
    trunk = (poses[:, top] - poses[:, 0] if top else poses[:, 0] - poses[:, ankles].mean(1)).mean(0)
    trunk = trunk / max(float(np.linalg.norm(trunk)), 1e-12)
    return {axis: float(turn[2] @ trunk) for axis, turn in TO_Z_UP.items()}


def _upright_axis(skeleton: Skeleton, poses: np.ndarray, recordings: Sequence[Recording]) -> tuple[str | None, bool]:
    """Find the axis along which the trunk mostly points, and say if that is clear."""
    cosines = trunk_cosines(skeleton, poses)
    if not cosines:
        return None, False
    travel = _travel(recordings) / (leg_length(skeleton, poses) or np.inf)
    level = {axis: cosine for axis, cosine in cosines.items() if abs(TO_Z_UP[axis][2]) @ travel <= FAR_TRAVEL}
    by_trunk = max(cosines, key=cosines.__getitem__)
    if by_trunk in level or max(level.values(), default=0) < 0.1:  # On stairs or a wall, people do rise.
        return by_trunk, cosines[by_trunk] > SURE_COSINE
    return max(level, key=level.__getitem__), False


def _travel(recordings: Sequence[Recording]) -> np.ndarray:
    """Measure how far the root goes along each axis in a usual take. For root-relative data that is nowhere."""
    spans = [np.zeros(3)]
    for recording in streamed(recordings[:: 1 + len(recordings) // MOST_TAKES]):
        root = recording.in_the_world(slice(1))[:, 0]
        root = root[np.isfinite(root).all(1)]
        if len(root):
            spans.append(np.ptp(root, axis=0))
    return np.median(spans[1:] or spans, axis=0)
