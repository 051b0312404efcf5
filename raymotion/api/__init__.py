"""The commands as Python functions. A mistake raises InputError, and work that cannot be finished RunError."""

from raymotion.api.inputs import load, load_data
from raymotion.api.paper import write_paper
from raymotion.api.scoring import evaluate
from raymotion.api.sweeps import compare, confirm, plan_sweep, rebuild_report, run_sweep
from raymotion.api.training import bench, scale, train

__all__ = [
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
