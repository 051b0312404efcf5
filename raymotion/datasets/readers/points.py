"""Takes of named points without a hierarchy. A skeleton is built from the names that trackers and marker sets use."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raymotion.data.mapped import Stash
from raymotion.data.skeleton import ARM, LEG, SIDES
from raymotion.datasets.description import Description, joint_tree
from raymotion.datasets.readers.gaps import with_short_gaps_filled
from raymotion.datasets.readers.naming import named_recording, with_actions
from raymotion.datasets.readers.request import Request
from raymotion.datasets.recordings import RawDataset, Recording
from raymotion.datasets.roles import plain_names
from raymotion.errors import InputError, listed

# For each joint, the first group whose points are all there is averaged. Joint centres come before skin markers.
_LIMBS = {
    "hip": "upleg; upperleg; hjc; hip; hipjoint; hjcstudy; thigh; asi psi; asis psis; asisstudy psisstudy; fwt bwt; "
    "waistfront waistback; asi; asis",
    "knee": "kjc; knee mknee; knee; kneejoint; kneestudy mkneestudy; leg; lowerleg; shin; kne knm; kne; "
    "kneelat kneemed; kneelat; kneeout",
    "ankle": "ajc; ankle mankle; ankle; anklejoint; anklestudy manklestudy; foot; ank med; ank; anklelat anklemed; "
    "anklelat; ankleout",
    "shoulder": "sjc; upperarm; uarm; arm; shoulder; shoulderstudy; sho; acromium; acromion; shouldertop",
    "elbow": "ejc; elbow; lelbowstudy melbowstudy; forearm; lowerarm; farm; elb; elbowout",
    "wrist": "wjc; wrist; lwriststudy mwriststudy; hand; wra wrb; wristlat wristmed; wristin wristout; wristout",
}
_TRUNK = {
    "pelvis": "pelvis; hips; hip; midhip; spinebase",
    "spine": "spine; spinemid; ab",
    "thorax": "thorax; spineshoulder; chest",
    "neck": "neck",
    "head": "head; lfhd rfhd lbhd rbhd; lear rear; leftear rightear; headtop; tophead; nose",
}
FARTHEST = 9e6
"""Some programs write 9999999 for a lost point."""

Plan = dict[str, tuple[str | None, list[str]]]
"""Each joint's parent, and the points whose mean it is."""


@dataclass(frozen=True)
class PointTake:
    names: Sequence[str]
    points: np.ndarray
    """`[frames, points, 3]`. A lost point is NaN, or 0 in every axis."""
    fps: float
    units: float | None
    """Metres per unit, if the file states it."""


def point_dataset(request: Request, takes: Iterable[PointTake]) -> RawDataset:
    description = request.description
    recordings: list[Recording] = []
    stash = Stash()
    filled = 0
    for take, file in zip(takes, request.files, strict=True):
        fps = description.fps or take.fps
        if not 0 < fps < 1e4 or not len(take.points):
            raise InputError(f"{file} has {len(take.points)} frames at {fps:g} Hz. Save it again, or give `fps:`.")
        keys = [_key(name) for name in plain_names(take.names)]
        points = np.where(
            (take.points == 0).all(-1, keepdims=True) | (abs(take.points) > FARTHEST), np.nan, take.points
        )
        # A point that never leaves the origin is the root of data that was centred, unless others were lost too.
        still = (take.points == 0).all((0, 2))
        if still.sum() == 1 and _could_be_root(keys[still.argmax()]):
            points[:, still] = 0
        seen = [key for column, key in enumerate(keys) if np.isfinite(points[:, column]).any()]
        if not recordings:
            plan = _described(description) or _recognised(seen, str(file), take.names)
            stated = take.units
        used = list(dict.fromkeys(key for _, own in plan.values() for key in own))
        if lacking := [key for key in used if key not in seen]:
            raise InputError(f"{file} has no point called {listed(lacking)}, or never sees it. Remove that take.")
        if twice := [key for key in used if seen.count(key) > 1]:
            raise InputError(f"{file} has several points called {twice[0]}, as for two people. Save one body a file.")
        present = [column for column in range(len(keys)) if np.isfinite(points[:, column]).any()]
        columns = [next(column for column in present if keys[column] == key) for key in used]
        points, count = with_short_gaps_filled(points[:, columns], fps)
        markers_of_joints = [[used.index(key) for key in own] for _, own in plan.values()]
        joints = np.stack([points[:, markers].mean(1) for markers in markers_of_joints], axis=1)
        joints *= take.units / stated if take.units and stated else 1
        recordings.append(named_recording(request.path, file, stash(joints.astype(np.float32)), fps))
        filled += count
    notes = [f"{filled} lost points in short gaps were interpolated."] if filled else []
    if description.joints is None:
        made = [f"{joint} = {' + '.join(own)}" for joint, (_, own) in plan.items()]
        notes.append(f"The skeleton was built from the points' names: {', '.join(made)}. A --skeleton file changes it.")
    parents = tuple(list(plan).index(parent) if parent else -1 for parent, _ in plan.values())
    return RawDataset(
        name=request.path.stem,
        joints=tuple(plan),
        parents=parents,
        recordings=with_actions(recordings),
        notes=notes,
        guesses=True,
        units=stated,
    )


def with_gap_rows(take: PointTake, clock: np.ndarray) -> PointTake:
    """Where the frame numbers jump, rows are missing."""
    steps = np.diff(clock)
    usual = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0
    if not usual > 0:
        return take
    # One second of NaN cuts a take as well as any longer gap does.
    second = round(min(take.fps, 1000)) if take.fps > 1 else 1
    missing = np.where(steps < 0, second, np.nan_to_num(steps / usual, nan=1).round().clip(1, second + 1) - 1)
    most_missing = 10 * len(clock) + second
    if missing.sum() > most_missing:  # Later gaps keep one row each, which still marks them.
        is_gap = missing > 0
        missing = np.where(np.cumsum(missing) <= most_missing, missing, 0) + is_gap
    rows = np.repeat(np.arange(1, len(clock)), missing.astype(int))
    return replace(take, points=np.insert(take.points, rows, np.nan, axis=0))


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _could_be_root(key: str) -> bool:
    return key == "root" or key in _TRUNK["pelvis"].split("; ")


def _described(description: Description) -> Plan | None:
    if description.joints is None:
        return None
    order, parents = joint_tree(description)
    names = [description.joints[joint] for joint in order]
    keys = plain_names(description.joints)
    return {
        name: (names[parent] if parent >= 0 else None, [_key(keys[joint])])
        for name, parent, joint in zip(names, parents, order, strict=True)
    }


def _recognised(keys: list[str], origin: str, names: Sequence[str]) -> Plan:
    def find(groups: str, side: str = "") -> list[str]:
        for group in groups.split("; "):
            spellings = [(side + stem, side[:1] + stem, stem + side, stem + side[:1]) for stem in group.split()]
            found = [next((each for each in own if each in keys), "") for own in spellings]
            if all(found):
                return found
        return []

    limbs = {f"{side}_{joint}": find(groups, side) for joint, groups in _LIMBS.items() for side in SIDES}
    trunk = {joint: find(groups) for joint, groups in _TRUNK.items()}
    if lacking := [f"{side}_{joint}" for side in SIDES for joint in LEG if not limbs[f"{side}_{joint}"]]:
        raise InputError(
            f"{origin}: none of its points ({listed(names, 6)}) is known as the {lacking[0].replace('_', ' ')}. Give "
            "a --skeleton file with the `joints` to use and their `parents`."
        )
    plan: Plan = {"pelvis": (None, trunk["pelvis"] or limbs["left_hip"] + limbs["right_hip"])}
    chains = [[f"{side}_{joint}" for joint in LEG] for side in SIDES]
    if limbs["left_shoulder"] and limbs["right_shoulder"]:
        # Without a thorax, a neck is where the shoulders meet.
        thorax = trunk["thorax"] or trunk.pop("neck") or limbs["left_shoulder"] + limbs["right_shoulder"]
        limbs |= trunk | {"thorax": thorax}
        chains += [["spine", "thorax", "neck", "head"], *([f"{side}_{joint}" for joint in ARM] for side in SIDES)]
    for chain in chains:
        parent = "thorax" if chain[0].endswith("shoulder") else "pelvis"
        for joint in filter(limbs.get, chain):
            plan[joint] = (parent, limbs[joint])
            parent = joint
    return plan
