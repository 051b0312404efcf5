"""Fill the short gaps in a tracked point's path."""

import numpy as np

LONGEST_FILLED_SECONDS = 0.25


def with_short_gaps_filled(points: np.ndarray, fps: float) -> tuple[np.ndarray, int]:
    """Interpolate each of `points [F, P, ·]` over its short runs of NaN. Also gives the number of values filled."""
    missing = ~np.isfinite(points).all(-1)
    points = np.where(missing[..., None], np.nan, points)
    longest = max(1, LONGEST_FILLED_SECONDS * fps)
    filled = 0
    for point in np.flatnonzero(missing.any(0) & ~missing.all(0)):
        seen = np.flatnonzero(~missing[:, point])
        lost = np.flatnonzero(missing[:, point])
        lost = lost[(lost > seen[0]) & (lost < seen[-1])]
        next_seen = np.searchsorted(seen, lost)
        gap_lengths = seen[next_seen] - seen[next_seen - 1] - 1
        lost = lost[gap_lengths <= longest]
        for axis in range(points.shape[2]):
            points[lost, point, axis] = np.interp(lost, seen, points[seen, point, axis])
        filled += len(lost)
    return points, filled
