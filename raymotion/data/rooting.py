"""Root a skeleton at its pelvis, where the file has a floor, armature or reference node above it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.mapped import streamed
from raymotion.data.recording import Recording
from raymotion.data.rig import Rig, forward_kinematics
from raymotion.data.roles import ancestors, infer_roles

NEAR = 0.2
"""A node belongs to the body if it stays within this share of the body's reach from where the limbs meet."""


def find_pelvis(joints: Sequence[str], parents: Sequence[int], poses: np.ndarray, given: dict[str, int]) -> int:
    """Where the legs and the trunk meet, or a node just above that moves with it. 0 if the roles do not say."""
    roles = infer_roles(joints, parents) | given
    if "pelvis" in given or not {"left_hip", "right_hip"} <= roles.keys():
        return roles["pelvis"]
    limbs = [joint for role, joint in roles.items() if role.startswith(("left_", "right_", "head"))]
    chain = ancestors(max(set.intersection(*(set(ancestors(joint, parents)) for joint in limbs))), parents)
    distances = np.linalg.norm(poses - poses[:, chain[:1]], axis=-1)
    far = [joint for joint in chain if distances[:, joint].max() > NEAR * distances[:, limbs].mean(0).max()]
    if not far:
        return 0
    body = chain[: chain.index(far[0])]
    return next((joint for joint in body if re.search("hips?$|pelvis", joints[joint], re.IGNORECASE)), body[-1])


def below(root: int, parents: Sequence[int]) -> tuple[list[int], tuple[int, ...]]:
    """The joints from `root` down, and their parents among themselves."""
    kept = [joint for joint in range(len(parents)) if root in ancestors(joint, parents)]
    return kept, (-1, *(kept.index(parents[joint]) for joint in kept[1:]))


def rooted_recording(recording: Recording, root: int, parents: Sequence[int]) -> Recording:
    """The new root takes on the rotations of the nodes above it."""
    kept, turns = below(root, parents)[0], recording.rotations
    if turns is not None:
        world = Rotation.identity(len(turns))
        for joint in ancestors(root, parents):
            world = Rotation.from_quat(turns[:, joint]) * world
        turns = np.concatenate([world.as_quat()[:, None].astype(turns.dtype), turns[:, kept[1:]]], axis=1)
    return replace(recording, positions=recording.positions[:, kept] - recording.positions[:, [root]], rotations=turns)


def rooted_rig(rig: Rig, root: int, recordings: Sequence[Recording]) -> Rig:
    """`recordings` are rooted already. The pelvis's own travel no longer keeps the rig from being exact."""
    kept, parents = below(root, rig.parents)
    offsets = np.array(rig.offsets)[kept] * (np.arange(len(kept)) > 0)[:, None]

    def is_exact(recording: Recording) -> bool:
        assert recording.rotations is not None
        gaps = forward_kinematics(parents, offsets, recording.rotations[::10]) - recording.positions[::10]
        return not (abs(gaps) > 1e-3 * abs(offsets).max()).any()

    names = tuple(rig.joints[joint] for joint in kept)
    return Rig(joints=names, parents=parents, offsets=offsets.tolist(), exact=all(map(is_exact, streamed(recordings))))
