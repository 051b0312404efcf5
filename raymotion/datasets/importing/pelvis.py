"""Make the pelvis the root of a 3D skeleton."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raymotion.data.mapped import Stash
from raymotion.datasets.description import Description
from raymotion.datasets.importing.body import sample_poses
from raymotion.datasets.importing.keypoints import rerooted
from raymotion.datasets.limbs import ancestors
from raymotion.datasets.recordings import OrderNote, RawDataset
from raymotion.datasets.roles import infer_roles
from raymotion.datasets.subtrees import below, rooted_recording, rooted_rig
from raymotion.errors import listed

NEAR = 0.2
"""A node belongs to the body if it stays within this share of the body's reach from where the limbs meet."""


def rooted_at_pelvis(raw: RawDataset, description: Description) -> RawDataset:
    """Drop any floor or armature node above the pelvis. Then give a pelvis to a tree that still has none."""
    if raw.recordings[0].positions.shape[-1] != 3:
        return raw
    raw = _without_outer_nodes(raw, description)
    return _hung_from_pelvis(raw, description)


def find_pelvis(joints: Sequence[str], parents: Sequence[int], poses: np.ndarray, given: dict[str, int]) -> int:
    """Find where the legs and the trunk meet, or a node just above that moves with it. 0 if the roles do not say."""
    roles = infer_roles(joints, parents, poses) | given
    if "pelvis" in given or not {"left_hip", "right_hip"} <= roles.keys():
        return roles["pelvis"]
    limbs = [joint for role, joint in roles.items() if role.startswith(("left_", "right_", "head"))]
    above_all_limbs = set.intersection(*(set(ancestors(joint, parents)) for joint in limbs))
    chain = ancestors(max(above_all_limbs), parents)
    distances = np.linalg.norm(poses - poses[:, chain[:1]], axis=-1)
    reach = distances[:, limbs].mean(0).max()
    far = [joint for joint in chain if distances[:, joint].max() > NEAR * reach]
    if not far:
        return 0
    body = chain[: chain.index(far[0])]
    named = [joint for joint in body if re.search("hips?$|pelvis", joints[joint], re.IGNORECASE)]
    return named[0] if named else body[-1]


def _without_outer_nodes(raw: RawDataset, description: Description) -> RawDataset:
    root = find_pelvis(raw.joints, raw.parents, sample_poses(raw), _given_roles(raw, description))
    if root == 0:
        return raw
    kept, parents = below(root, raw.parents)
    stash = Stash()
    recordings = [rooted_recording(recording, root, raw.parents).stashed(stash) for recording in raw.recordings]
    dropped = listed([name for joint, name in enumerate(raw.joints) if joint not in kept])
    note = f"The body is rooted at {raw.joints[root]}. The nodes above or beside it were left out: {dropped}."
    return replace(
        raw,
        joints=tuple(raw.joints[joint] for joint in kept),
        parents=parents,
        recordings=recordings,
        rig=raw.rig and rooted_rig(raw.rig, root, recordings),
        notes=[*raw.notes, note],
    )


def _hung_from_pelvis(raw: RawDataset, description: Description) -> RawDataset:
    given = _given_roles(raw, description)
    if given.get("pelvis") == 0:
        return raw
    poses = sample_poses(raw)
    tree = rerooted(raw.joints, raw.parents, poses, infer_roles(raw.joints, raw.parents, poses) | given)
    if tree is None:
        return raw
    stash = Stash()
    recordings = [
        replace(recording, positions=stash(recording.positions[:, tree.sources].mean(2)), rotations=None)
        for recording in raw.recordings
    ]
    note = f"The body hung from {raw.joints[0]}, and is now rooted at {tree.joints[0]}. "
    if made := [name for name in tree.joints if name not in raw.joints]:
        note += f"New joints between the two sides: {', '.join(made)}. "
    note += f"Arrays in and out of raymotion use the order {', '.join(tree.joints)}."
    still_true = [earlier for earlier in raw.notes if not isinstance(earlier, OrderNote)]
    return replace(
        raw,
        joints=tree.joints,
        parents=tree.parents,
        recordings=recordings,
        rig=None,
        notes=[*still_true, OrderNote(note)],
    )


def _given_roles(raw: RawDataset, description: Description) -> dict[str, int]:
    folded = [name.lower() for name in raw.joints]
    return {role: folded.index(name.lower()) for role, name in description.roles.items() if name.lower() in folded}
