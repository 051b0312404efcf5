"""Gaps in a take: find the rows that a file lacks, and fill the short gaps in a tracked point's path."""

import warnings
from pathlib import Path

import numpy as np

from raymotion.errors import InputError

LONGEST_FILLED_SECONDS = 0.25
LATE = 1.6
"""A row that comes this many periods after the last follows a gap. Clocks jitter by less."""
WILD = 4
"""A point this many times as far from the body's middle as its usual farthest one was tracked wrongly."""
OTHER_RATE = 1.1


def require_rate(times: np.ndarray, fps: float, file: Path, source: str) -> None:
    """Refuse a file whose own `times`, in seconds or a thousandth of them, tick at another rate than its `source`."""
    steps = np.diff(times[abs(times) < 1e30])
    usual = np.median(steps) if len(steps) else 0
    if not usual > 0 or usual == 1:  # It stands still, or counts frames.
        return
    # A mean, because the times may be rounded. It leaves the gaps out.
    period = steps[(steps >= 0) & (steps <= 2.5 * usual)].mean()
    rates = [1000**power / own for power in range(4) for own in (period, usual)]
    plausible = [rate for rate in rates if 4 < rate < 2500]
    if plausible and not any(1 / OTHER_RATE < rate / fps < OTHER_RATE for rate in rates):
        raise InputError(
            f"{file}: its time column has {plausible[0]:.4g} Hz, and {source} {fps:g}. Correct the one that is wrong."
        )


def without_wild_points(points: np.ndarray) -> tuple[np.ndarray, int]:
    """Mark as lost each of `points [F, P, ·]` that is far from the rest of its frame. Also gives their number."""
    with warnings.catch_warnings(action="ignore"):  # A frame may have no point.
        middle = np.median if np.isfinite(points).all() else np.nanmedian
        distances = np.linalg.norm(points - middle(points, axis=1, keepdims=True), axis=-1)
        is_wild = distances > WILD * np.nanquantile(np.nanmedian(distances, axis=0), 0.9)
    is_wild &= is_wild.mean(0) < 0.5  # A point that is mostly far away belongs there.
    return np.where(is_wild[..., None], np.nan, points), int(is_wild.sum())


def with_gap_rows(values: np.ndarray, clocks: np.ndarray, fps: float) -> np.ndarray:
    """Put rows of NaN into `values` wherever any of the `clocks [rows, C]`, of frame numbers or of times, jumps."""
    # One second of NaN cuts a take as well as any longer gap does.
    second = round(min(fps, 1000)) if fps > 1 else 1
    missing = np.max([_missing_rows(clock, fps, second) for clock in clocks.T], axis=0)
    most_missing = 10 * len(values) + second
    if missing.sum() > most_missing:  # Later gaps keep one row each, which still marks them.
        is_gap = missing > 0
        missing = np.where(np.cumsum(missing) <= most_missing, missing, 0) + is_gap
    return np.insert(values, np.repeat(np.arange(1, len(values)), missing.astype(int)), np.nan, axis=0)


def _missing_rows(clock: np.ndarray, fps: float, most: int) -> np.ndarray:
    """Count the rows that are missing after each row but the last."""
    clock = np.where(abs(clock) < 1e18, clock, np.nan)
    steps = np.diff(clock)
    period = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0
    if not period > 0:
        return np.zeros(len(steps))
    # Times such as 0.01, 0.03, 0.04 are an even 75 Hz, printed with two decimals.
    digit = next(
        (unit for unit in (0.1, 0.01, 0.001) if np.nanmax(abs(clock / unit - (clock / unit).round())) < 1e-4), 0
    )
    longest = LATE * period
    if fps > 0 and abs(period - 1 / fps) < digit:
        period = 1 / fps
        longest = max(LATE * period, (np.ceil(period / digit - 1e-4) + 0.01) * digit)
    missing = np.where(steps > longest, (steps / period).round().clip(2, most + 1) - 1, 0)
    return np.where(steps < 0, most, missing)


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
