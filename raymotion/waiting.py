"""One factor for how long leases last and outages are waited for, so that tests of them need not take minutes."""

import os


def scaled(seconds: float) -> float:
    """Multiply by `RAYMOTION_TIME_SCALE`. All processes that share a storage must have the same."""
    return seconds * float(os.environ.get("RAYMOTION_TIME_SCALE", 1))
