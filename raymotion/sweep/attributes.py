"""What the journal keeps in an Optuna trial's user attributes."""

import numpy as np
from optuna.trial import FrozenTrial

from raymotion.sweep.trial import Trial

RECORD_KEY = "record"
RUNG_KEY = "rung "
MACHINE_FAULT_KEY = "machine fault"
"""A trial that failed through its machine is no evidence about its hyperparameters."""


def recorded_trial(trial: FrozenTrial) -> Trial:
    return Trial.from_record(trial.user_attrs[RECORD_KEY])


def intermediate_values(trial: FrozenTrial) -> dict[int, list[list[float]]]:
    """Give what `Pruner.intermediate_values` gave at each rung that the trial reached."""
    by_rung = {}
    for key, values in trial.user_attrs.items():
        if key.startswith(RUNG_KEY):
            rung = int(key.removeprefix(RUNG_KEY))
            by_rung[rung] = np.atleast_2d(values).tolist()  # Format version 1 had one point, unnested.
    return by_rung
