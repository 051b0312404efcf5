"""Joint rotations, and the positions that they give. Quaternions are local, in the order x, y, z, w."""

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.settings import Settings

TO_Z_UP = {
    "z": np.eye(3),
    "-z": np.diag([1.0, -1, -1]),
    "y": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "-y": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "x": np.array([[0.0, 0, -1], [0, 1, 0], [1, 0, 0]]),
    "-x": np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]]),
}
"""Proper rotations, so that left stays left."""


class Rig(Settings):
    """The source's own joint tree, which a corpus's rotations drive."""

    joints: tuple[str, ...]
    parents: tuple[int, ...]
    offsets: tuple[tuple[float, float, float], ...]
    """From each joint's parent at rest, in the source's axes."""
    up: str = "y"
    shown: tuple[int, ...] = ()
    """The joint of the rig behind each joint of the corpus's skeleton."""
    exact: bool = True
    """Whether these offsets hold for every take, so that rotations alone give the stored positions."""
    nominal_fps: float | None = None
    """Marks a benchmark whose papers predict rotations. They count its frames at this rate."""


def forward_kinematics(parents: tuple[int, ...], offsets: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Root-relative `[F, R, 3]` from `rotations [F, R, 4]`, and `offsets [R, 3]` or `[F, R, 3]`."""
    local = Rotation.from_quat(rotations.reshape(-1, 4)).as_matrix().reshape(*rotations.shape[:2], 3, 3)
    positions = np.zeros((*rotations.shape[:2], 3))
    world = [local[:, 0]]
    for joint, parent in enumerate(parents[1:], start=1):
        positions[:, joint] = positions[:, parent] + (world[parent] @ offsets[..., joint, :, None])[..., 0]
        world.append(world[parent] @ local[:, joint])
    return positions


def continuous(rotations: np.ndarray) -> np.ndarray:
    """q and −q are one rotation. Choose signs so that `[F, R, 4]` starts with w ≥ 0 and never jumps."""
    agreement = np.concatenate([rotations[:1, :, 3], np.einsum("frc,frc->fr", rotations[1:], rotations[:-1])])
    return rotations * np.cumprod(np.where(agreement < 0, -1, 1), axis=0, dtype=rotations.dtype)[..., None]
