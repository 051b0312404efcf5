"""Diversity-accuracy Pareto fronts for human motion prediction.

The public API is the names in `__all__` here and in `raymotion.methods`. They are imported on first use, so that the
command line starts without torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from raymotion.errors import InputError, RunError
from raymotion.provenance.opened import watch as _watch_opened_files
from raymotion.version import __version__

if TYPE_CHECKING:
    from raymotion.api import (
        bench,
        compare,
        confirm,
        evaluate,
        load,
        load_data,
        plan_sweep,
        rebuild_report,
        run_sweep,
        scale,
        train,
        write_paper,
    )

__all__ = [
    "InputError",
    "RunError",
    "__version__",
    "bench",
    "compare",
    "confirm",
    "evaluate",
    "load",
    "load_data",
    "plan_sweep",
    "rebuild_report",
    "run_sweep",
    "scale",
    "train",
    "write_paper",
]

_watch_opened_files()


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module("raymotion.api"), name)
    raise AttributeError(f"module 'raymotion' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
