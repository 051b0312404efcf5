"""Find the joint rotations that bring a rig's joints to given positions."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.datasets.limbs import ancestors

TWIST_WEIGHT = 0.1
"""How much the next bone of a limb counts. It turns a thigh about its own axis, so that the knee bends as a hinge."""
TWIST_STIFFNESS = 0.01
"""How much the starting pose counts, which decides the twist of a straight limb."""
AIM_STIFFNESS = 1e-4


def fit_rotations(
    parents: Sequence[int], offsets: np.ndarray, start: np.ndarray, targets: Mapping[int, np.ndarray]
) -> np.ndarray:
    """Give local quaternions `[F, R, 4]`, for `targets [F, 3]` relative to the first of them, which is the pelvis.

    From the pelvis outwards, each joint turns away from its rotation in `start [R, 4]` as little as reaches the
    targets below it. Joints with none below them keep that rotation. `offsets [R, 3]` are the positions in the parents.
    """
    pelvis = next(iter(targets))
    frames = len(targets[pelvis])
    start_local = Rotation.from_quat(start).as_matrix()
    start_world, start_positions = _posed(parents, offsets, start_local)
    local = np.tile(start_local, (frames, 1, 1, 1))
    world = np.tile(start_world, (frames, 1, 1, 1))
    positions = np.tile(start_positions - start_positions[pelvis], (frames, 1, 1))

    for joint, parent in enumerate(parents):
        if pelvis not in ancestors(joint, parents):
            continue
        above = world[:, parent] if parent >= 0 else np.eye(3)
        if joint != pelvis:
            positions[:, joint] = positions[:, parent] + above @ offsets[joint]
        turn = above @ local[:, joint]
        near = _nearest_targets(joint, parents, targets)
        beyond = _nearest_targets(near[0], parents, targets) if len(near) == 1 else []
        # Bones as they lie in this joint's own axes, and where they should point in the world.
        ends = [(joint, other) for other in near] + [(near[0], other) for other in beyond]
        own = np.array([(start_positions[b] - start_positions[a]) @ start_world[joint] for a, b in ends])
        if len(near) and np.linalg.norm(own[: len(near)]) > 0:
            wanted = np.stack([targets[b] - (positions[:, a] if a == joint else targets[a]) for a, b in ends], axis=1)
            weights = np.array([1.0] * len(near) + [TWIST_WEIGHT] * len(beyond))
            if beyond:
                turn = _aligned(turn, own * weights[:, None], wanted, TWIST_STIFFNESS)
            turn = _aligned(turn, own[: len(near)], wanted[:, : len(near)], AIM_STIFFNESS)
        world[:, joint] = turn
        local[:, joint] = above.swapaxes(-1, -2) @ turn
    return np.asarray(Rotation.from_matrix(local.reshape(-1, 3, 3)).as_quat()).reshape(frames, -1, 4)


def _posed(parents: Sequence[int], offsets: np.ndarray, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    world = local.copy()
    positions = np.zeros((len(parents), 3))
    for joint, parent in list(enumerate(parents))[1:]:
        world[joint] = world[parent] @ local[joint]
        positions[joint] = positions[parent] + world[parent] @ offsets[joint]
    return world, positions


def _nearest_targets(joint: int, parents: Sequence[int], targets: Mapping[int, np.ndarray]) -> list[int]:
    children = [child for child, parent in enumerate(parents) if parent == joint]
    found: list[int] = []
    for child in children:
        found += [child] if child in targets else _nearest_targets(child, parents, targets)
    return found


def _aligned(turn: np.ndarray, own: np.ndarray, wanted: np.ndarray, stiffness: float) -> np.ndarray:
    """Solve Kabsch's problem for `own [N, 3]` and `wanted [F, N, 3]`, staying near `turn` where they leave it open."""
    size = np.square(own).sum()
    left, _, right = np.linalg.svd(wanted.swapaxes(1, 2) @ own + stiffness * size * turn)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]  # A rotation, and not a reflection.
    return np.asarray(left @ right)
