"""Warnings about a stage that finished training, but whose loss curve shows that it went wrong."""

import math

from raymotion.methods.base import ACTIVE_UNITS, LEAST_KL
from raymotion.results.outcome import JobResult
from raymotion.results.seeds import Curve, is_unstable

COLLAPSED = (
    "{label}: the {stage} stage hardly reads its latent (posterior collapse): {active_units:.1f} active units, and a "
    "KL of {kl:.1f}. So its futures are alike. Raise its neighbour_chance, or lower its weights.kl."
)
UNSTABLE = (
    "{label}: the {stage} stage became unstable (exploding gradients). From its first epoch to its last, the loss rose "
    "from {first[total]:.3g} to {last[total]:.3g}, and the gradient norm from {first[gradient_norm]:.3g} to "
    "{last[gradient_norm]:.3g}. Lower its learning rate."
)


def curve_warnings(label: str, stage: str, curve: Curve) -> list[str]:
    """Say what the curve of a finished stage shows to be wrong with it. `label` names the run, trial or seed."""
    return [UNSTABLE.format(label=label, stage=stage, first=curve[0], last=curve[-1])] if is_unstable(curve) else []


def collapse_warnings(label: str, result: JobResult) -> list[str]:
    """Name the stages that ignore their latent, if the scored model's futures are indeed alike."""
    # APD is over whole futures and ADE over one frame, so samples below this differ by a fraction of their error.
    if any(point.metrics.get("apd", 0) > point.metrics.get("ade", math.inf) for point in result.points):
        return []
    warnings = []
    for stage, curve in result.curves.items():
        last = curve[-1]
        kl = last.get("future_kl", last.get("kl", math.inf))
        if ACTIVE_UNITS in last and (last[ACTIVE_UNITS] < 1 or kl < LEAST_KL):
            warnings.append(COLLAPSED.format(label=label, stage=stage, active_units=last[ACTIVE_UNITS], kl=kl))
    return warnings
