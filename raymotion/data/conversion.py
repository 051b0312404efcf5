"""Bring recordings on an unknown skeleton into metres, Z up, with roles and parts, and without useless joints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.description import UNITS, Description
from raymotion.data.recording import Recording, Source, listed
from raymotion.data.rig import TO_Z_UP, Rig
from raymotion.data.roles import ancestors, infer_roles
from raymotion.data.rooting import below, find_pelvis, rooted_recording, rooted_rig
from raymotion.data.skeleton import SIDES, Skeleton
from raymotion.errors import InputError, unknown

CMU_UNIT = 0.056444
TYPICAL_LEG, PLAUSIBLE_LEG = 0.85, (0.55, 1.15)
HIGHEST_DEFAULT_FPS = 60
_ZERO_SHARE = 0.005
"""A bone this much shorter than the longest has no direction worth learning."""


@dataclass(frozen=True)
class Raw:
    """Recordings in their own units and axes, each with its rate."""

    name: str
    joints: tuple[str, ...]
    parents: tuple[int, ...]
    recordings: Sequence[Recording]
    rig: Rig | None = None
    """With a rig, the units and the up axis are guessed unless given, as its file format does not state them."""
    notes: Sequence[str] = ()


def convert(raw: Raw, description: Description) -> Source:
    raw = _rooted_at_pelvis(raw, description)
    notes, sample = list(raw.notes), _sample(raw)
    skeleton, shown = _skeleton(raw, description, sample, notes)
    sample, dims = sample[:, shown], sample.shape[-1]
    units = description.units or 1.0
    up: str = description.up or "z"
    if raw.rig and description.units is None:
        units = _guess_units(skeleton, sample, notes)
    if raw.rig and description.up is None:
        up = upright_axis(skeleton, sample) or "y"
        notes.append(f"The up axis was taken to be {up}. Give --up to change that.")
    matrix = (units * (TO_Z_UP[up].T if dims == 3 else np.eye(2))).astype(np.float32)
    recordings = [
        _with_split(
            replace(r, positions=(r.positions[:, shown].reshape(-1, dims) @ matrix).reshape(-1, len(shown), dims)),
            description,
        )
        for r in raw.recordings
    ]
    _require_known_names(raw.recordings, description)
    rig = raw.rig
    if rig is not None:
        offsets = (units * np.array(rig.offsets)).tolist()
        rig = rig.replace({"offsets": offsets, "up": up, "shown": shown})
    fps, history, horizon = _timing(recordings, description, notes)
    spec = MotionSpec(skeleton=skeleton, fps=fps, history=history, horizon=horizon, dims=dims, rig=rig)
    return Source(raw.name, spec, recordings, notes)


def leg_length(skeleton: Skeleton, poses: np.ndarray) -> float | None:
    """Hip to knee to ankle, if a side has those roles."""
    for side in SIDES:
        leg = [skeleton.roles.get(f"{side}_{joint}") for joint in ("hip", "knee", "ankle")]
        if None not in leg:
            return float(np.linalg.norm(np.diff(poses[:, np.array(leg)], axis=1), axis=-1).sum(1).mean())
    return None


def upright_axis(skeleton: Skeleton, poses: np.ndarray) -> str | None:
    """The axis along which the trunk mostly points."""
    top = skeleton.roles.get("thorax") or skeleton.roles.get("head")
    if not top or poses.shape[-1] != 3:
        return None
    trunk = (poses[:, top] - poses[:, 0]).mean(0)
    return max(TO_Z_UP, key=lambda axis: (TO_Z_UP[axis] @ trunk)[2])


def _rooted_at_pelvis(raw: Raw, description: Description) -> Raw:
    folded, sample = [name.lower() for name in raw.joints], _sample(raw)
    given = {role: folded.index(name.lower()) for role, name in description.roles.items() if name.lower() in folded}
    if sample.shape[-1] != 3 or not (root := find_pelvis(raw.joints, raw.parents, sample, given)):
        return raw
    kept, parents = below(root, raw.parents)
    recordings = [rooted_recording(recording, root, raw.parents) for recording in raw.recordings]
    dropped = listed([name for joint, name in enumerate(raw.joints) if joint not in kept])
    note = f"The body is rooted at {raw.joints[root]}. The nodes above or beside it were left out: {dropped}."
    rig = raw.rig and rooted_rig(raw.rig, root, recordings)
    return Raw(raw.name, tuple(raw.joints[joint] for joint in kept), parents, recordings, rig, [*raw.notes, note])


def _sample(raw: Raw) -> np.ndarray:
    poses = np.concatenate([r.positions[:: max(1, len(r.positions) // 50)] for r in raw.recordings])
    poses = poses[np.isfinite(poses).all(axis=(1, 2))]
    if not len(poses):
        names = listed([recording.label for recording in raw.recordings])
        raise InputError(
            f"Nearly every frame of {names} has a NaN or missing joint. Fill the gaps, or drop that joint."
        )
    return poses


def _skeleton(raw: Raw, description: Description, sample: np.ndarray, notes: list[str]) -> tuple[Skeleton, list[int]]:
    """The skeleton of the joints that are kept, and their indices among the raw ones."""
    parents, folded = raw.parents, [name.lower() for name in raw.joints]

    def index_of(name: str) -> int:
        if name.lower() not in folded:
            raise InputError(f"The skeleton file: {unknown('joint', name, raw.joints)}")
        return folded.index(name.lower())

    given = {role: index_of(name) for role, name in description.roles.items()}
    lengths = np.linalg.norm(sample - sample[:, [max(0, parent) for parent in parents]], axis=-1).mean(0)
    if not lengths.max() > 0:
        raise InputError(f"All joints of '{raw.name}' lie on one point. Check the files and the skeleton.")
    merged = _coincident(sample, parents, _ZERO_SHARE * lengths.max())
    limbs = infer_roles(raw.joints, parents) | given
    ends = {joint for role, joint in limbs.items() if role.endswith(("wrist", "ankle"))}
    trims = (description.keep or ("main" if raw.rig else "all")) == "main"
    beyond = {joint for joint in range(len(parents)) if trims and ends.intersection(ancestors(joint, parents)[1:])}
    shown = [joint for joint in range(len(parents)) if joint not in merged and joint not in beyond]
    if merged.keys() - beyond:
        names = listed([raw.joints[joint] for joint in sorted(merged.keys() - beyond)])
        notes.append(f"Zero-length bones: {names} lie on a parent or a sibling, and were merged into it.")
    if beyond:
        notes.append(f"{len(beyond)} joints beyond the wrists and ankles were left out. `keep: all` keeps them.")

    def nearest_shown(joint: int) -> int:
        while joint >= 0 and joint not in shown:
            joint = merged.get(joint, parents[joint])
        return shown.index(joint) if joint >= 0 else -1

    joints, tree = tuple(raw.joints[j] for j in shown), tuple(nearest_shown(parents[j]) for j in shown)
    sided = {role: joint for role, joint in limbs.items() if role.startswith(SIDES)}
    roles = infer_roles(joints, tree) | {role: nearest_shown(joint) for role, joint in (sided | given).items()}
    skeleton = Skeleton.from_roles(raw.name, joints, tree, roles)
    parts = {part: {nearest_shown(index_of(name)) for name in names} - {0} for part, names in description.parts.items()}
    for half, other in (("lower", "upper"), ("upper", "lower")):
        if half in parts:
            parts.setdefault(other, set(range(1, len(joints))) - parts[half])
    named = {part: tuple(sorted(members)) for part, members in (skeleton.parts | parts).items() if members}
    return skeleton.model_copy(update={"parts": named}), shown


def _coincident(sample: np.ndarray, parents: Sequence[int], tolerance: float) -> dict[int, int]:
    """For each joint that always lies on its parent or on an earlier sibling, that other joint."""
    found = {}
    for joint, parent in list(enumerate(parents))[1:]:
        for other in (parent, *(earlier for earlier in range(joint) if parents[earlier] == parent)):
            if np.linalg.norm(sample[:, joint] - sample[:, other], axis=-1).mean() < tolerance:
                found[joint] = other
                break
    return found


def _guess_units(skeleton: Skeleton, sample: np.ndarray, notes: list[str]) -> float:
    # Without a named leg, the farthest joint from the root stands in for one.
    leg = leg_length(skeleton, sample) or float(np.linalg.norm(sample - sample[:, :1], axis=-1).max(1).mean())
    units = min((*UNITS.values(), CMU_UNIT), key=lambda unit: abs(math.log(unit * leg / TYPICAL_LEG)))
    if not PLAUSIBLE_LEG[0] < units * leg < PLAUSIBLE_LEG[1]:
        units = TYPICAL_LEG / leg
    notes.append(
        f"One unit was taken to be {units:g} m, for a leg of {units * leg:.2f} m. Give --units to change that."
    )
    return units


def _timing(recordings: Sequence[Recording], description: Description, notes: list[str]) -> tuple[float, int, int]:
    slowest = min(recording.fps or math.inf for recording in recordings)
    fps = description.target_fps or slowest / math.ceil(slowest / HIGHEST_DEFAULT_FPS - 1e-3)
    # The windows of Human3.6M where takes are long enough to give many, and otherwise those of HumanEva-I.
    long = np.median([len(recording.positions) / (recording.fps or fps) for recording in recordings]) >= 15
    history = description.history or max(2, round(fps * (0.5 if long else 0.25)))
    horizon = description.horizon or max(2, round(fps * (2 if long else 1)))
    if not (description.history and description.horizon):
        notes.append(
            f"Windows are {history} frames observed and {horizon} predicted at {fps:g} Hz. Give --history, --horizon "
            "or --fps to change that."
        )
    return fps, history, horizon


def _names_of(recording: Recording) -> set[str]:
    return {name.lower() for name in (recording.subject, recording.name, recording.label)}


def _with_split(recording: Recording, description: Description) -> Recording:
    if _names_of(recording).intersection(name.lower() for name in description.test):
        return replace(recording, split="test")
    if _names_of(recording).intersection(name.lower() for name in description.validation):
        return replace(recording, split="validation")
    return recording


def _require_known_names(recordings: Sequence[Recording], description: Description) -> None:
    known = set().union(*map(_names_of, recordings))
    for name in (*description.test, *description.validation):
        if name.lower() not in known:
            raise InputError(
                f"The skeleton file holds out '{name}', which is no subject or take. Use a name such as "
                f"'{recordings[0].subject}', in quotes if it is a number."
            )
