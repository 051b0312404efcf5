"""The names of the metrics. `NAME/QUALIFIER` asks for one at another K, on one action, or an end of its interval."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from raymotion.errors import InputError, unknown

CORE = ("apd", "ade", "fde", "mmade", "mmfde")
DISPLACEMENT = ("ade", "fde", "ade_median", "fde_median")
MULTIMODAL = tuple(f"mm{name}" for name in DISPLACEMENT)
LIMBS = ("limb_stretch", "limb_jitter")
PARTS = ("apd_lower", "apd_upper")
EULER = {f"mae_{milliseconds}": milliseconds for milliseconds in (80, 160, 320, 400, 560, 1000)}
POSTERIOR = ("recon_error", "recon_kl")
STANDARD = tuple(
    dict.fromkeys(
        (*CORE, *DISPLACEMENT, *MULTIMODAL, "apde", "cmd", *LIMBS, "pose_outliers", "nll", *PARTS, *EULER, *POSTERIOR)
    )
)
"""Those that need no classifier. Every run and trial is scored on them."""
SHOWN = (*CORE, "ade_median", "pose_outliers", "limb_stretch")
"""Those in tables. Every point of a diversity range is scored on them."""

CLASSIFIED = {
    "actions": ("acc", "fid", "acc_real"),
    "groups": ("acc_groups", "fid_groups", "acc_groups_real"),
    "context": ("context", "context_lower", "context_upper"),
}
"""By the classifier that they need."""
ALL = (*STANDARD, *(name for names in CLASSIFIED.values() for name in names), "quality")
_SETS = {"core": CORE, "standard": STANDARD, "all": ALL}


def higher_is_better(name: str) -> bool:
    metric = parse_metric(name).metric
    return metric != "apde" and metric.startswith(("apd", "acc", "context", "quality"))


class Wanted(NamedTuple):
    metric: str
    samples: int | None = None
    action: str | None = None
    end: str | None = None


def parse_metric(name: str) -> Wanted:
    metric, slash, qualifier = name.lower().partition("/")
    if metric not in ALL:
        raise unknown("metric", metric, ALL)
    if not slash:
        return Wanted(metric)
    if count := re.fullmatch(r"k=([1-9]\d*)", qualifier):
        return Wanted(metric, samples=int(count[1]))
    if qualifier.startswith("action="):
        return Wanted(metric, action=qualifier.removeprefix("action="))
    if qualifier in ("low", "high"):
        return Wanted(metric, end=qualifier)
    raise InputError(f"Unknown qualifier in '{name}'. After the slash, write k=10, action=NAME, low or high.")


def expand(names: Iterable[str]) -> tuple[list[str], list[str]]:
    """The metrics meant by names and by `core`, `standard` or `all`; and those of them that were named singly."""
    names = [name.strip().lower() for name in names]
    single = [name for name in names if name not in _SETS and parse_metric(name)]
    return list(dict.fromkeys(each for name in names for each in _SETS.get(name, [name]))), single
