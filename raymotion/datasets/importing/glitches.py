"""What is in a take and is not motion: jumps, and a calibration pose at its start."""

import numpy as np
from scipy.ndimage import median_filter

from raymotion.data.skeleton import ARM, SIDES, Skeleton

LEAST_JUMP = 0.3
"""As a share of the body's reach."""


def jumps(positions: np.ndarray) -> np.ndarray:
    """The frames that a joint reaches by a step far beyond those around it."""
    poses = positions - positions[:, :1]
    moves = np.diff(poses, axis=0)
    steps = np.sqrt(np.einsum("fjc,fjc->fj", moves, moves).max(1, initial=0))
    least = LEAST_JUMP * np.linalg.norm(poses[:: 1 + len(poses) // 20], axis=-1).max(1).mean()
    if not (steps > least).any():
        return np.empty(0, int)
    return 1 + np.flatnonzero(steps > least + 3 * median_filter(steps, 9, mode="mirror"))


def calibration_frames(positions: np.ndarray, skeleton: Skeleton, fps: float, any_pose: bool) -> int:
    """How many leading frames blend out of a T-pose within a second, or with `any_pose` far outpace all that follow."""
    poses = (positions - positions[:, :1])[: round(10 * fps)]
    moves = np.linalg.norm(np.diff(poses, axis=0), axis=-1)
    most = min(round(fps), len(poses) // 3)
    if not most or not np.isfinite(moves[: 2 * most]).all():
        return 0
    if _is_t_pose(poses[0], skeleton) and not _is_t_pose(poses[most], skeleton):
        # The arms come down, and then go on at their own pace.
        steps = moves[:most, [skeleton.roles[f"{side}_wrist"] for side in SIDES]].mean(1)
        slow = (steps < 0.6 * steps.max()) & (np.arange(most) > steps.argmax())
        return int(slow.argmax())
    steps = moves.mean(1)
    count = int(np.argmin(steps[: most // 2 + 1] > 4 * np.nanquantile(steps[most // 2 :], 0.95)))
    return count if any_pose and count and steps[count] < steps[count - 1] / 2 else 0  # A blend ends abruptly.


def _is_t_pose(pose: np.ndarray, skeleton: Skeleton) -> bool:
    """Tell whether both arms lie along the line of the shoulders."""
    chain = [skeleton.roles.get(f"{SIDES[0]}_{role}") for role in ARM[::-1]]
    chain += [skeleton.roles.get(f"{SIDES[1]}_{role}") for role in ARM]
    if None in chain:
        return False
    arms = pose[np.array(chain)]
    return bool(np.linalg.norm(arms[0] - arms[-1]) > 0.98 * np.linalg.norm(np.diff(arms, axis=0), axis=1).sum())
