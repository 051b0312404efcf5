"""The largest sizes that raymotion accepts. Anything larger is refused before memory or disk is taken for it."""

import os
import shutil
from pathlib import Path

from raymotion.errors import InputError, StorageError
from raymotion.runtime.allocation import local_memory

DEFAULT_SAMPLES = 50
MOST_SAMPLES = 10_000
MOST_FRAMES = 10_000
MOST_PARAMETERS = 1_000_000_000
MOST_UNPACKED_BYTES = 64 << 30
"""Of predictions in a `.npz`. Those for Human3.6M's test split take 5 GiB."""
MOST_FPS = 1000
MOST_SEEDS = 100
MOST_TRIALS = 100_000
MOST_WORKERS = 10_000
"""Also of CPUs for a worker, of jobs at once, and of the steps that `bench` times."""
MOST_SECONDS = 365 * 86_400
MOST_VALUES = 100
"""Of a scaling study."""
LARGEST_SIZE = 100_000
"""Of a width, a depth or a count in a built-in method's recipe, and of a value in a scaling study."""
MOST_LAYERS = 10_000
MOST_STEPS = 100_000_000
"""Of a stage, counted in batches. The longest published schedule has under a million."""
NATURAL = 10.0
"""A point with at most this `pose_outliers` is called natural."""
APD_TOLERANCE = 0.05
"""A model whose APD is at most this share under its target has reached it."""


def require_at_most(flag: str, value: float | None, most: int) -> None:
    if value is not None and value > most:
        raise InputError(f"{flag} {value:,} is above the limit of {most:,}. Lower it.")


def require_memory(size: int, what: str, fix: str) -> None:
    """Refuse an array that would take more than half of the memory that this process may use."""
    memory = local_memory()
    if size > memory / 2:
        raise InputError(f"{what} would take {in_gib(size)}, over half of this machine's {in_gib(memory)}. {fix}")


def require_disk(size: int, what: str, folder: Path) -> None:
    free = shutil.disk_usage(folder).free
    if size > free:
        raise StorageError(
            f"The disk is too full for {what}: it needs {in_gib(size)}, and {folder} has {in_gib(free)}."
        )


def in_gib(size: int) -> str:
    return f"{size / (1 << 30):,.1f} GiB"


def scaled(seconds: float) -> float:
    """Multiply by `RAYMOTION_TIME_SCALE`. All processes that share a storage must have the same."""
    return seconds * float(os.environ.get("RAYMOTION_TIME_SCALE", 1))
