"""Bring recordings on an unknown skeleton into metres, Z up, with roles and parts, and without useless joints."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from raymotion.data.body import PLAUSIBLE_LEG, TYPICAL_LEG, leg_length, upright_axis
from raymotion.data.corpus import MotionSpec
from raymotion.data.description import UNITS, Description
from raymotion.data.glitches import calibration_frames
from raymotion.data.mapped import Stash, streamed
from raymotion.data.recording import Recording, Source, listed
from raymotion.data.rerooting import rerooted
from raymotion.data.rig import TO_Z_UP, Rig
from raymotion.data.roles import ancestors, infer_roles, side_and_stem
from raymotion.data.rooting import below, find_pelvis, rooted_recording, rooted_rig
from raymotion.data.skeleton import SIDES, Skeleton
from raymotion.errors import InputError, unknown

CMU_UNIT = 0.056444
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
    notes: Sequence[str] = ()
    guesses: bool = False
    """Whether the units and the up axis are guessed unless given. Plain arrays are in metres with Z up."""
    units: float | None = None
    """If the files state them."""
    roles: dict[str, str] = field(default_factory=dict)
    """Those that the format knows better than the joints' names tell."""
    is_fixed: bool = False
    """See `Source`."""


def convert(raw: Raw, description: Description) -> Source:
    description = description.model_copy(update={"roles": raw.roles | description.roles})
    raw = _with_pelvis(_rooted_at_pelvis(raw, description), description)
    notes, sample = list(raw.notes), _sample(raw)
    skeleton, shown = _skeleton(raw, description, sample, notes)
    sample, dims = sample[:, shown], sample.shape[-1]
    units = description.units or raw.units or 1.0
    up: str = description.up or "z"
    if raw.guesses and not (description.units or raw.units):
        units = _guess_units(skeleton, sample, notes)
    if raw.guesses and description.up is None:
        up = upright_axis(skeleton, sample) or "y"
        notes.append(f"The up axis was taken to be {up}. Give --up to change that.")
    matrix = (units * (TO_Z_UP[up].T if dims == 3 else np.eye(2))).astype(np.float32)
    recordings, posed, stash = [], [], Stash()
    for recording in streamed(raw.recordings):
        positions = (recording.positions[:, shown].reshape(-1, dims) @ matrix).reshape(-1, len(shown), dims)
        if (
            skipped := 0
            if raw.is_fixed
            else calibration_frames(positions, skeleton, recording.fps or 30, bool(raw.rig))
        ):
            posed.append(f"{skipped} of {recording.label}")
        turns = None if recording.rotations is None else recording.rotations[skipped:]
        recordings.append(
            _with_split(replace(recording, positions=stash(positions[skipped:]), rotations=turns), description)
        )
    if posed:
        notes.append(f"Leading frames that blend out of a rest pose were left out: {listed(posed)}.")
    _require_known_names(raw.recordings, description)
    rig = raw.rig
    if rig is not None:
        offsets = (units * np.array(rig.offsets)).tolist()
        rig = rig.replace({"offsets": offsets, "up": up, "shown": shown})
    fps, history, horizon = _timing(recordings, description, notes)
    spec = MotionSpec(skeleton=skeleton, fps=fps, history=history, horizon=horizon, dims=dims, rig=rig)
    return Source(raw.name, spec, recordings, notes, is_fixed=raw.is_fixed, cuts_jumps=description.cut_jumps)


def _rooted_at_pelvis(raw: Raw, description: Description) -> Raw:
    given, sample = _given_roles(raw, description), _sample(raw)
    if sample.shape[-1] != 3 or not (root := find_pelvis(raw.joints, raw.parents, sample, given)):
        return raw
    kept, parents = below(root, raw.parents)
    stash = Stash()
    recordings = [rooted_recording(recording, root, raw.parents).stashed(stash) for recording in raw.recordings]
    dropped = listed([name for joint, name in enumerate(raw.joints) if joint not in kept])
    note = f"The body is rooted at {raw.joints[root]}. The nodes above or beside it were left out: {dropped}."
    rig = raw.rig and rooted_rig(raw.rig, root, recordings)
    joints = tuple(raw.joints[joint] for joint in kept)
    return replace(raw, joints=joints, parents=parents, recordings=recordings, rig=rig, notes=[*raw.notes, note])


def _with_pelvis(raw: Raw, description: Description) -> Raw:
    given, sample = _given_roles(raw, description), _sample(raw)
    roles = infer_roles(raw.joints, raw.parents) | given
    if (
        sample.shape[-1] != 3
        or given.get("pelvis") == 0
        or not (tree := rerooted(raw.joints, raw.parents, sample, roles))
    ):
        return raw
    stash = Stash()
    recordings = [
        replace(r, positions=stash(r.positions[:, tree.sources].mean(2)), rotations=None) for r in raw.recordings
    ]
    made = [name for name in tree.joints if name not in raw.joints]
    note = f"The body hung from {raw.joints[0]}, and is now rooted at {tree.joints[0]}. "
    note += f"New joints between the two sides: {', '.join(made)}. " * bool(made)
    note += f"Arrays in and out of raymotion use the order {', '.join(tree.joints)}."
    return replace(
        raw,
        joints=tree.joints,
        parents=tree.parents,
        recordings=recordings,
        rig=None,
        notes=[*(each for each in raw.notes if "use the order" not in each), note],
    )


def _given_roles(raw: Raw, description: Description) -> dict[str, int]:
    folded = [name.lower() for name in raw.joints]
    return {role: folded.index(name.lower()) for role, name in description.roles.items() if name.lower() in folded}


def _sample(raw: Raw) -> np.ndarray:
    some = raw.recordings[:: 1 + len(raw.recordings) // 2000]
    poses = np.concatenate([r.positions[:: max(1, len(r.positions) // 50)].copy() for r in streamed(some)])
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
        lying = listed([raw.joints[joint] for joint in sorted(merged.keys() - beyond)])
        notes.append(f"Zero-length bones: {lying} lie on a parent or a sibling, and were merged into it.")
    if beyond:
        notes.append(f"{len(beyond)} joints beyond the wrists and ankles were left out. `keep: all` keeps them.")

    def nearest_shown(joint: int) -> int:
        while joint >= 0 and joint not in shown:
            joint = merged.get(joint, parents[joint])
        return shown.index(joint) if joint >= 0 else -1

    # Where the collars and the neck begin at one point, that point is the neck.
    names = {
        into: raw.joints[joint]
        for joint, into in merged.items()
        if _is_sided(raw.joints[into]) and into != parents[joint] and not _is_sided(raw.joints[joint])
    }
    joints, tree = tuple(names.get(j, raw.joints[j]) for j in shown), tuple(nearest_shown(parents[j]) for j in shown)
    sided = {role: joint for role, joint in limbs.items() if role.startswith(SIDES)}
    roles = infer_roles(joints, tree) | {role: nearest_shown(joint) for role, joint in (sided | given).items()}
    if description.swap_sides:
        other = dict(zip(SIDES, SIDES[::-1], strict=True))
        roles = {re.sub("^left|^right", lambda side: other[side[0]], role): joint for role, joint in roles.items()}
    skeleton = Skeleton.from_roles(raw.name, joints, tree, roles)
    parts = {part: {nearest_shown(index_of(name)) for name in own} - {0} for part, own in description.parts.items()}
    for half, rest in (("lower", "upper"), ("upper", "lower")):
        if half in parts:
            parts.setdefault(rest, set(range(1, len(joints))) - parts[half])
    named = {part: tuple(sorted(members)) for part, members in (skeleton.parts | parts).items() if members}
    return skeleton.model_copy(update={"parts": named}), shown


def _is_sided(name: str) -> bool:
    return side_and_stem(name)[0] is not None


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
