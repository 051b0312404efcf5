"""Takes with a rig, as BVH and ASF/AMC give them. Rigs of one body may differ in props, toes and name prefixes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymotion.data.mapped import Stash
from raymotion.data.rig import Rig
from raymotion.datasets.limbs import ancestors
from raymotion.datasets.readers.naming import file_recording, named
from raymotion.datasets.readers.request import Request
from raymotion.datasets.recordings import RawDataset, Recording, RiggedTake
from raymotion.datasets.roles import infer_roles, plain_names
from raymotion.datasets.subtrees import below, rooted_recording, rooted_rig
from raymotion.errors import InputError, listed


def rigged_dataset(
    request: Request, takes: Iterable[RiggedTake], notes: list[str], roles: dict[str, str]
) -> RawDataset:
    """Bring the takes onto the joints that they all have. `roles` apply where the rig has those joints."""
    rigs = []
    recordings = []
    posed = []
    stash = Stash()
    for take, file in zip(takes, request.files, strict=True):
        skipped = int(_starts_with_a_rest_pose(take.positions))
        recording = file_recording(request.path, file, take.positions[skipped:], request.description.fps or take.fps)
        origins = take.translations[skipped:, :1].copy()
        recordings.append(replace(recording, rotations=take.rotations[skipped:], origins=origins).stashed(stash))
        rigs.append(take.rig)
        if skipped:
            posed.append(recording.label)
    if posed:
        notes.append(f"The first frame of {listed(posed)} is a rest pose, and was left out.")
    keys = [_keys(rig) for rig in rigs]
    common = [key for key in keys[0] if all(key in own for own in keys)]
    if any((list(own), rig.parents) != (list(keys[0]), rigs[0].parents) for own, rig in zip(keys, rigs, strict=True)):
        _require_one_body(rigs, keys, common, request.files)
        shared = set(common)
        extra = {
            rig.joints[joint]
            for rig, own in zip(rigs, keys, strict=True)
            for key, joint in own.items()
            if key not in shared
        }
        if extra:
            notes.append(f"Only some takes have {listed(sorted(extra))}, so they were left out of all.")
        for index, own in enumerate(keys):
            rigs[index], recording = _reduced(rigs[index], recordings[index], [own[key] for key in common])
            recordings[index] = recording.stashed(stash)
    rig = rigs[0].replace({"exact": all(each.exact and np.allclose(each.offsets, rigs[0].offsets) for each in rigs)})
    known = {role: name for role, name in roles.items() if name in rig.joints}
    return RawDataset(
        name=request.path.stem,
        joints=rig.joints,
        parents=rig.parents,
        recordings=named(recordings, rig.parents),
        rig=rig,
        notes=notes,
        guesses=True,
        roles=known,
        only_take=take if len(rigs) == 1 else None,
    )


def _keys(rig: Rig) -> dict[tuple[str, int], int]:
    """Each joint's index, by its plain name and the number of earlier joints of that name."""
    seen = Counter[str]()
    keys = {}
    for joint, name in enumerate(map(str.lower, plain_names(rig.joints))):
        keys[name, seen[name]] = joint
        seen[name] += 1
    return keys


def _require_one_body(
    rigs: list[Rig], keys: list[dict[tuple[str, int], int]], common: list[tuple[str, int]], files: list[Path]
) -> None:
    """The joints that all takes share must be one tree, with every limb that any take has."""
    trees = []
    for rig, own, file in zip(rigs, keys, files, strict=True):
        kept = [own[key] for key in common]
        limbs = [
            joint for role, joint in infer_roles(rig.joints, rig.parents).items() if role.startswith(("left", "right"))
        ]
        needed = {joint for end in kept + limbs for joint in ancestors(end, rig.parents)}
        needed -= set(ancestors(kept[0], rig.parents)[1:]) if kept else set()
        wanted = sorted(needed) if len(kept) > 1 else list(own.values())
        lacking = [joint for joint in wanted if joint not in kept]
        if lacking:
            key = list(own)[lacking[0]]
            other = next(each for each, theirs in zip(files, keys, strict=True) if key not in theirs)
            raise InputError(
                f"{other} has other joints than {file.name}: it lacks {rig.joints[lacking[0]]}. Import each skeleton "
                "by itself."
            )
        trees.append([kept.index(rig.parents[joint]) if rig.parents[joint] in kept else -1 for joint in kept])
        if trees[-1] != trees[0] or trees[-1].count(-1) > 1:
            raise InputError(f"{file} joins its joints otherwise than {files[0].name}. Import each skeleton by itself.")


def _reduced(rig: Rig, recording: Recording, kept: list[int]) -> tuple[Rig, Recording]:
    if root := kept[0]:
        recording = rooted_recording(recording, root, rig.parents)
        remaining = below(root, rig.parents)[0]
        rig = rooted_rig(rig, root, [recording])
        kept = [remaining.index(joint) for joint in kept]
    assert recording.rotations is not None
    changes = {"joints": [rig.joints[joint] for joint in kept], "offsets": [rig.offsets[joint] for joint in kept]}
    rig = rig.replace(changes | {"parents": [-1, *(kept.index(rig.parents[joint]) for joint in kept[1:])]})
    return rig, replace(recording, positions=recording.positions[:, kept], rotations=recording.rotations[:, kept])


def _starts_with_a_rest_pose(positions: np.ndarray) -> bool:
    """Some converters put a T-pose first. It shows as a jump far beyond any that follows."""
    steps = np.linalg.norm(np.diff(positions[:100], axis=0), axis=-1).mean(axis=1)
    return len(steps) > 2 and bool(steps[0] > 5 * np.nanmax(steps[1:], initial=0))
