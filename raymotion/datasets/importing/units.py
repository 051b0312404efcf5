"""Tell the units of a dataset, and of a take that has others, from the length of a leg."""

import math

import numpy as np

from raymotion.data.skeleton import Skeleton
from raymotion.datasets.description import UNITS
from raymotion.datasets.importing.body import OTHER_SIZE, TYPICAL_LEG, is_plausible_leg, leg_length
from raymotion.datasets.recordings import UnitsNote

CMU_UNIT = 0.056444


def guessed_units(skeleton: Skeleton, sample: np.ndarray, are_arrays: bool, notes: list[str]) -> float:
    """Give the metres in one unit. Arrays are in metres, unless only another unit makes a leg as long as a person's."""
    leg = leg_length(skeleton, sample) if sample.shape[-1] == 3 else None
    fitting = [unit for unit in UNITS.values() if leg and is_plausible_leg(unit * leg)]
    if are_arrays and (not fitting or 1.0 in fitting):
        return 1.0
    # Without a named leg, the farthest joint from the root stands in for one.
    leg = leg or float(np.linalg.norm(sample - sample[:, :1], axis=-1).max(1).mean())
    units = _units_for(leg, TYPICAL_LEG)
    note = f"One unit was taken to be {units:g} m, for a leg of {units * leg:.2f} m. Give --units to change that."
    notes.append(UnitsNote(note))
    return units


def units_of_take(skeleton: Skeleton, poses: np.ndarray, units: float, usual_leg: float | None) -> float:
    """Give the dataset's `units`, unless they make this take's body far larger or smaller than the others."""
    leg = leg_length(skeleton, poses[np.isfinite(poses).all(axis=(1, 2))])
    if not (leg and usual_leg) or 1 / OTHER_SIZE < leg / usual_leg < OTHER_SIZE:
        return units
    own = _units_for(leg, units * usual_leg)
    return own if own != units else units * usual_leg / leg


def _units_for(leg: float, wanted: float) -> float:
    nearest = min((*UNITS.values(), CMU_UNIT), key=lambda unit: abs(math.log(unit * leg / wanted)))
    return nearest if is_plausible_leg(nearest * leg) else wanted / leg
