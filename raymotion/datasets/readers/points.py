"""Takes of named points without a hierarchy. A skeleton is built from the names that trackers and marker sets use."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from raymotion.data.mapped import Stash, streamed
from raymotion.datasets.description import Description, joint_tree
from raymotion.datasets.readers.gaps import with_short_gaps_filled, without_wild_points
from raymotion.datasets.readers.marker_choice import Plan, choose_points, lacking_leg_joints
from raymotion.datasets.readers.marker_sets import FILE, could_be_root, key_of
from raymotion.datasets.readers.naming import file_recording, named
from raymotion.datasets.readers.request import Request
from raymotion.datasets.recordings import RawDataset
from raymotion.datasets.roles import plain_names
from raymotion.errors import InputError, listed

FARTHEST = 9e6
"""Some programs write 9999999 for a lost point."""
FRAMES_JUDGED = 2000


@dataclass(frozen=True)
class PointTake:
    names: Sequence[str]
    points: np.ndarray
    """`[frames, points, 3]`. A lost point is NaN, or 0 in every axis."""
    fps: float
    units: float | None
    """Metres per unit, if the file states it."""


@dataclass(frozen=True)
class _SeenPoints:
    """The points that a take ever sees, under keys that differ."""

    file: Path
    columns: dict[str, int]
    points: np.ndarray
    fps: float
    repeated: list[str]
    """The keys that several points had. The later ones have a number added."""


def point_dataset(request: Request, takes: Iterable[PointTake], usual_up: str = "y") -> RawDataset:
    seen: list[_SeenPoints] = []
    stash = Stash()
    units = None
    for take, file in zip(takes, request.files, strict=True):
        units = units if seen else take.units
        scale = take.units / units if take.units and units else 1
        own = _seen_points(take, file, request.description.fps or take.fps)
        seen.append(replace(own, points=stash((scale * own.points).astype(np.float32))))

    notes: list[str] = []
    plan = _described(request.description) or _recognised(seen, notes)
    used = list(dict.fromkeys(key for _, group in plan.values() for key in group))
    _note_repeated(seen, used, notes)

    recordings = []
    filled = 0
    for own in streamed(seen):
        if lacking := [key for key in used if key not in own.columns]:
            raise InputError(f"{own.file} has no point called {listed(lacking)}, or never sees it. Remove that take.")
        points, _ = without_wild_points(own.points[:, [own.columns[key] for key in used]])
        points, count = with_short_gaps_filled(points, own.fps)
        joints = [points[:, [used.index(key) for key in group]].mean(1) for _, group in plan.values()]
        recordings.append(file_recording(request.path, own.file, stash(np.stack(joints, axis=1)), own.fps))
        filled += count
    if filled:
        notes.insert(0, f"{filled} lost points in short gaps were interpolated.")
    parents = tuple(list(plan).index(parent) if parent else -1 for parent, _ in plan.values())
    return RawDataset(
        name=request.path.stem,
        joints=tuple(plan),
        parents=parents,
        recordings=named(recordings, parents),
        notes=notes,
        guesses=True,
        units=units,
        usual_up=usual_up,
    )


def _seen_points(take: PointTake, file: Path, fps: float) -> _SeenPoints:
    if not 0 < fps < 1e4 or not len(take.points):
        raise InputError(f"{file} has {len(take.points)} frames at {fps:g} Hz. Save it again, or give `fps:`.")
    keys = [key_of(name) for name in plain_names(take.names)]
    is_lost = (take.points == 0).all(-1) | ~(abs(take.points) <= FARTHEST).all(-1)
    # A point that never leaves the origin is the root of data that was centred, unless others were lost too.
    still = (take.points == 0).all((0, 2))
    if still.sum() == 1 and could_be_root(keys[still.argmax()]):
        is_lost[:, still] = False
    kept = [column for column, key in enumerate(keys) if key and not is_lost[:, column].all()]

    counts = Counter[str]()
    columns = {}
    for place, column in enumerate(kept):
        key = keys[column]
        counts[key] += 1
        columns[key if counts[key] == 1 else f"{key}{counts[key]}"] = place
    points = np.where(is_lost[:, kept, None], np.nan, take.points[:, kept])
    return _SeenPoints(file, columns, points, fps, [key for key, count in counts.items() if count > 1])


def _note_repeated(seen: list[_SeenPoints], used: list[str], notes: list[str]) -> None:
    repeated: dict[str, None] = {}
    for take in seen:
        twice = [key for key in used if key in take.repeated]
        if len(twice) > len(used) / 2:
            raise InputError(
                f"{take.file} has several points called {twice[0]}, as for two people. Save one body a file."
            )
        repeated |= dict.fromkeys(twice)
    if repeated:
        notes.append(
            f"Several points are called {listed(list(repeated))}, and the first was used. For the second, name "
            f"{next(iter(repeated))}2 under `joints` in a --skeleton file."
        )


def _described(description: Description) -> Plan | None:
    if description.joints is None:
        return None
    order, parents = joint_tree(description)
    names = [description.joints[joint] for joint in order]
    keys = plain_names(description.joints)
    return {
        name: (names[parent] if parent >= 0 else None, (key_of(keys[joint]),))
        for name, parent, joint in zip(names, parents, order, strict=True)
    }


def _recognised(seen: list[_SeenPoints], notes: list[str]) -> Plan:
    """Build a skeleton from the points that all takes have."""
    shared = [key for key in seen[0].columns if all(key in take.columns for take in seen)]
    if lacking_leg_joints(shared):
        raise _without_legs(seen)
    plan = choose_points(_sample(seen, shared), notes)
    richest = max(seen, key=lambda take: len(take.columns))
    if len(richest.columns) > len(shared):
        lost = [joint for joint in choose_points(_sample([richest], list(richest.columns)), []) if joint not in plan]
        if lost:
            poorest = min(seen, key=lambda take: len(take.columns))
            notes.append(f"Some takes, such as {poorest.file.name}, lack points for {listed(lost)}, so all do without.")
    made = [f"{joint} = {' + '.join(group)}" for joint, (_, group) in plan.items()]
    notes.append(f"The skeleton was built from the points' names: {', '.join(made)}. A --skeleton file changes it.")
    return plan


def _sample(seen: list[_SeenPoints], keys: list[str]) -> dict[str, np.ndarray]:
    takes = seen[:: 1 + len(seen) // FRAMES_JUDGED]
    parts = []
    for take in streamed(takes):
        stride = 1 + len(take.points) * len(takes) // FRAMES_JUDGED
        parts.append(take.points[::stride][:, [take.columns[key] for key in keys]])
    frames = np.concatenate(parts)
    visible = np.isfinite(frames[..., 0]).sum(1)
    with_the_body = frames[visible >= visible.max() / 2]  # No point is to blame while the person is out of view.
    return dict(zip(keys, with_the_body.swapaxes(0, 1), strict=True))


def _without_legs(seen: list[_SeenPoints]) -> InputError:
    legless = [take for take in seen if lacking_leg_joints(take.columns)]
    if not legless:
        return InputError(f"The takes beside {seen[0].file} have different marker sets. Import each set by itself.")
    take = legless[0]
    joint = lacking_leg_joints(take.columns)[0].replace("_", " ")
    problem = f"{take.file}: none of the points that it sees ({listed(list(take.columns), 6)}) is known as the {joint}."
    if len(legless) < len(seen):
        return InputError(f"{problem} Other takes have one, so remove this take.")
    return InputError(
        f"{problem} Give a --skeleton file with the `joints` to use and their `parents`. {FILE} lists the known names."
    )
