"""Keep only the joints from one node down, in a recording and in its rig."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.mapped import streamed
from raymotion.data.rig import Rig, forward_kinematics
from raymotion.datasets.limbs import ancestors
from raymotion.datasets.recordings import Recording


def below(root: int, parents: Sequence[int]) -> tuple[list[int], tuple[int, ...]]:
    """The joints from `root` down, and their parents among themselves."""
    kept = [joint for joint in range(len(parents)) if root in ancestors(joint, parents)]
    return kept, (-1, *(kept.index(parents[joint]) for joint in kept[1:]))


def world_rotation(joint: int, parents: Sequence[int], rotations: np.ndarray) -> Rotation:
    """Compose local quaternions `[..., R, 4]` from the root down to a joint. Above the root is no rotation."""
    world = Rotation.identity()
    for each in ancestors(joint, parents):
        world = Rotation.from_quat(rotations[..., each, :]) * world
    return world


def rooted_recording(recording: Recording, root: int, parents: Sequence[int]) -> Recording:
    """Keep the part of a recording below `root`, which takes on the rotations of the nodes above it."""
    kept = below(root, parents)[0]
    turns = recording.rotations
    if turns is None:  # Points have no other record of where the body is.
        return replace(recording, positions=recording.positions[:, kept])
    world = world_rotation(root, parents, turns)
    turns = np.concatenate([world.as_quat()[:, None].astype(turns.dtype), turns[:, kept[1:]]], axis=1)
    positions = recording.positions[:, kept] - recording.positions[:, [root]]
    return replace(
        recording, positions=positions, rotations=turns, origins=recording.in_the_world(slice(root, root + 1))
    )


def rooted_rig(rig: Rig, root: int, recordings: Sequence[Recording]) -> Rig:
    """Keep the part of a rig below `root`.

    `recordings` are rooted already. The pelvis's own travel no longer keeps the rig from being exact.
    """
    kept, parents = below(root, rig.parents)
    offsets = np.array(rig.offsets)[kept] * (np.arange(len(kept)) > 0)[:, None]

    def is_exact(recording: Recording) -> bool:
        assert recording.rotations is not None
        gaps = forward_kinematics(parents, offsets, recording.rotations[::10]) - recording.positions[::10]
        return not (abs(gaps) > 1e-3 * abs(offsets).max()).any()

    names = tuple(rig.joints[joint] for joint in kept)
    return Rig(joints=names, parents=parents, offsets=offsets.tolist(), exact=all(map(is_exact, streamed(recordings))))
