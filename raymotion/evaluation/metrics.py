"""Every metric: its formula, direction, worst value, unit and display name. A new metric is one more entry."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Generic, Literal, TypeVar

from torch import Tensor

from raymotion.evaluation import formulas
from raymotion.evaluation.batches import EULER_MILLISECONDS, Neighbourhood, Predicted
from raymotion.evaluation.classified import PREDICTED, REAL, STILL, Classified
from raymotion.evaluation.formulas import best, median
from raymotion.evaluation.quality import Examples
from raymotion.evaluation.reductions import Means, cumulative_motion_gap, frechet, mean_over_actions, mean_over_windows
from raymotion.evaluation.reliability import calibration_error

Input = TypeVar("Input")
Values = Tensor | Mapping[str, Tensor]
"""A value for each window, or several by name for a `reduce` to combine."""


@dataclass(frozen=True)
class Metric(Generic[Input]):
    name: str
    title: str
    """For tables and plots."""
    reads: type[Input]
    formula: Callable[[Input], Values | None]
    """Gives None where the data or the model does not allow the metric."""
    _: KW_ONLY
    reduce: Callable[[Means], float] = mean_over_windows
    higher_is_better: bool = False
    unit: str = "m"
    worst: float | None = None
    """Where a sweep measures hypervolume from. None is zero velocity's score."""
    tier: Literal["core", "standard", "all"] = "standard"
    """The smallest set that holds it. Runs and trials are scored on all `standard` ones."""
    needs: str = ""
    """A fitted network (`pose_prior`, `root_path` or a kind of class), the `real_poses`, or the model's `posterior`,
    `rotations` or `probabilities`."""
    at_time: Callable[[Input, int], Values | None] | None = None
    """Its formula at so many milliseconds into the future, for the qualifier `ms=`."""


def _euler_error(milliseconds: int) -> Metric[Predicted]:
    return Metric(
        f"mae_{milliseconds}",
        f"MAE at {milliseconds} ms",
        Predicted,
        lambda batch: batch.euler_errors().get(milliseconds),
        unit="rad",
        needs="rotations",
    )


def _foot_slide(name: str, title: str, of_truth: bool) -> Metric[Predicted]:
    def formula(batch: Predicted) -> Tensor | None:
        return batch.foot_slide(of_truth)

    return Metric(name, title, Predicted, formula, unit="m/s", worst=2.0, tier="all", needs="root_path")


def _accuracy(name: str, title: str, kind: str, futures: slice) -> Metric[Classified]:
    return Metric(
        name,
        title,
        Classified,
        lambda batch: batch.accuracy(kind, futures),
        reduce=mean_over_actions if kind == "context" else mean_over_windows,
        higher_is_better=True,
        unit="",
        tier="all",
        needs=kind,
    )


def _fid(name: str, title: str, kind: str) -> Metric[Classified]:
    return Metric(
        name, title, Classified, lambda batch: batch.moments(kind), reduce=frechet, unit="", tier="all", needs=kind
    )


_TABLE: list[Metric[Any]] = [
    Metric("apd", "APD", Predicted, Predicted.apd, higher_is_better=True, tier="core"),
    Metric("ade", "ADE", Predicted, lambda batch: best(batch.errors().mean(-1)), tier="core"),
    Metric("energy", "Energy", Predicted, Predicted.energy),
    Metric("fde", "FDE", Predicted, lambda batch: best(batch.errors()[..., -1]), tier="core"),
    Metric("mmade", "MMADE", Neighbourhood, lambda window: best(window.mean_errors()).mean(), tier="core"),
    Metric("mmfde", "MMFDE", Neighbourhood, lambda window: best(window.last_errors()).mean(), tier="core"),
    Metric("ade_median", "Median ADE", Predicted, lambda batch: median(batch.errors().mean(-1))),
    Metric("energy_weighted", "Weighted energy", Predicted, Predicted.weighted_energy, needs="probabilities"),
    Metric("ade_top1", "Top-1 ADE", Predicted, Predicted.likeliest_error, needs="probabilities"),
    Metric(
        "calibration_error",
        "Calibration error",
        Predicted,
        Predicted.reliability,
        reduce=calibration_error,
        unit="%",
        worst=100.0,
        needs="probabilities",
    ),
    Metric("fde_median", "Median FDE", Predicted, lambda batch: median(batch.errors()[..., -1])),
    Metric("mmade_median", "Median MMADE", Neighbourhood, lambda window: median(window.mean_errors()).mean()),
    Metric("mmfde_median", "Median MMFDE", Neighbourhood, lambda window: median(window.last_errors()).mean()),
    Metric("mpjpe", "MPJPE", Predicted, Predicted.mpjpe, unit="mm", tier="all", at_time=Predicted.mpjpe),
    Metric("apde", "APDE", Neighbourhood, Neighbourhood.apd_error),
    Metric("cmd", "CMD", Predicted, Predicted.joint_steps, reduce=cumulative_motion_gap),
    # Zero velocity is perfect in the next four, so it cannot be their worst case.
    Metric(
        "pose_outliers",
        "Pose outliers",
        Predicted,
        Predicted.pose_outliers,
        unit="%",
        worst=100.0,
        needs="real_poses",
    ),
    Metric(
        "limb_stretch",
        "Limb stretch",
        Predicted,
        lambda batch: batch.limb_error(formulas.limb_stretch),
        unit="%",
        worst=25.0,
    ),
    Metric(
        "limb_jitter",
        "Limb jitter",
        Predicted,
        lambda batch: batch.limb_error(formulas.limb_jitter),
        unit="%",
        worst=5.0,
    ),
    Metric("nll", "NLL", Predicted, Predicted.pose_nll, unit="nats", worst=1000.0, needs="pose_prior"),
    Metric("apd_lower", "Lower-body APD", Predicted, lambda batch: batch.part_apd("lower"), higher_is_better=True),
    Metric("apd_upper", "Upper-body APD", Predicted, lambda batch: batch.part_apd("upper"), higher_is_better=True),
    Metric("leg_distance", "Leg distance", Predicted, lambda batch: batch.part_distance("lower"), tier="all"),
    Metric("path_error", "Path error", Predicted, Predicted.path_error, tier="all", needs="root_path"),
    _foot_slide("foot_slide", "Foot slide", of_truth=False),
    _foot_slide("foot_slide_real", "Foot slide of real futures", of_truth=True),
    *map(_euler_error, EULER_MILLISECONDS),
    Metric(
        "recon_error",
        "Reconstruction error",
        Predicted,
        lambda batch: batch.posterior.get("recon_error"),
        unit="m²",
        worst=100.0,
        needs="posterior",
    ),
    Metric(
        "recon_kl",
        "Reconstruction KL",
        Predicted,
        lambda batch: batch.posterior.get("recon_kl"),
        unit="nats",
        worst=100.0,
        needs="posterior",
    ),
    _accuracy("acc", "Accuracy", "actions", PREDICTED),
    _fid("fid", "FID", "actions"),
    _accuracy("acc_real", "Accuracy on real futures", "actions", REAL),
    _accuracy("acc_groups", "Accuracy by group", "groups", PREDICTED),
    _fid("fid_groups", "FID by group", "groups"),
    _accuracy("acc_groups_real", "Accuracy by group on real futures", "groups", REAL),
    _accuracy("context", "Context", "context", PREDICTED),
    _accuracy("context_lower", "Context of zero velocity", "context", STILL),
    _accuracy("context_upper", "Context of real futures", "context", REAL),
    Metric("quality", "Quality", Examples, Examples.error_rates, higher_is_better=True, unit="", tier="all"),
]
METRICS = {metric.name: metric for metric in _TABLE}


def _names(*tiers: str) -> tuple[str, ...]:
    return tuple(metric.name for metric in _TABLE if metric.tier in tiers)


CORE = _names("core")
"""The five that the field reports."""
COMPARED = (*CORE[:2], "energy", *CORE[2:])
"""Those that are kept by take, and compared between models with intervals."""
STANDARD = _names("core", "standard")
"""Those that need no classifier. Every run and trial is scored on them."""
ALL = tuple(METRICS)
