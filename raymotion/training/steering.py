"""Steering: move a stage's loss weights while it trains, so that it ends at a given APD with natural poses.

The weights are Lagrange multipliers, and a PI controller moves their logarithms (Stooke et al., 2020). A reading is
one probe of the model. The list of readings is the controller's whole state.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from raymotion.limits import APD_TOLERANCE, NATURAL
from raymotion.methods import Stage
from raymotion.training.probe import Probe

READINGS = 50
"""In a whole stage, at most."""
FEWEST_STEPS = 8
"""Between two readings."""
THOROUGH_AT = (0.1, 0.5, 0.75)
"""The shares of training at which a thorough probe finds out how far off the quick one is."""
LANDING_FROM = 0.88
"""From this share on every probe is thorough, and the first that is on target ends the stage."""
LANDING_OUTLIERS = 0.95 * NATURAL
"""A little less than is natural, because a probe may have only some of the validation windows."""
AIM = 1.02
"""Of the target. A reading is on target from 1 to as far above this."""
CEILINGS = {"pose_outliers": 0.7 * NATURAL, "limb_stretch": 8.0}
INTEGRAL_GAIN = {"apd": 1.5, "pose_outliers": 0.7, "limb_stretch": 1.0}
PROPORTIONAL_GAIN = {"apd": 3.0, "pose_outliers": 0.5, "limb_stretch": 1.0}
LATE_FROM = 0.75
LATE_GAIN = 2
"""Multiplies APD's gains from that share on, where the learning rate is low."""
ZIGZAG = 4
"""So many late readings, up and down by a swing each, show that the proportional term is feeding on itself."""
SWING = 0.1
"""An error of APD beyond this, on the other side than the last such one, is a swing."""
FREE_SWINGS = 2
DAMPING = 0.6
"""Each further swing multiplies APD's gains by this, as in Kesten's rule. Some models follow far faster than others."""
SWINGS_WITHIN = 15
"""Readings. A model follows more slowly as its learning rate falls, so older swings are forgotten."""
LARGEST_MOVE = 0.7
"""Of a weight's logarithm, in one reading."""
WIDEST = 1e4
"""A weight stays within this factor of its start."""
FIRST_SHARE = 0.3
"""A penalty that the recipe has switched off starts at this multiple of the unsteered terms' size."""
MOST_SHARE = 1.0
"""A penalty's term stops rising at this multiple of that size, or it would drown the rest of the objective."""
NEGLIGIBLE = 0.02
"""Diversity terms under this share of it do nothing yet, so their weights rise in leaps."""
NO_RESPONSE = 10
"""APD's weights stop rising once they rule the objective, and this factor has added under a tenth to APD."""
LAG = 5
"""APD may take this many readings to show what a weight does."""
SETTLED_FROM = 0.25
"""From this share of training on, a model is worth going back to, and an APD under the target shows that it does not
reach that by itself."""
REVERSE_FROM = 0.7
"""From this share on, an overshoot that stays is undone, once the weights have fallen by the next factor."""
REVERSE_AFTER_FALL = 4
FULL_REVERSE = 0.08
"""At this error, the reversed weights are as large as those that caused the overshoot."""
FIRST_REVERSE = 0.2
"""They start at this share of those at most, and may double with each reading. Some models follow at once."""


@dataclass(frozen=True)
class Reading:
    step: int
    measured: dict[str, float]
    """The percentages count from 1, so that they have logarithms."""
    errors: dict[str, float]
    """By measure. A positive one raises its weights."""
    weights: dict[str, float]
    """Those that training goes on with."""
    corrections: dict[str, float]
    """The latest thorough probe's values over the quick one's."""
    terms: dict[str, float]
    """The running mean of each unweighted term's size."""


class Steering:
    def __init__(self, stage: Stage, target: float, probe: Probe) -> None:
        self._stage = stage
        self._steps = stage.schedule.steps
        self._target = target
        self._probe = probe
        self._start = {name: float(stage.weights[name]) for names in stage.controls.values() for name in names}
        self.interval = _interval(self._steps)

    def is_due(self, steps_done: int) -> bool:
        return steps_done % self.interval == 0 and steps_done < self._steps

    def is_landing(self, steps_done: int) -> bool:
        return steps_done >= LANDING_FROM * self._steps

    def has_landed(self, path: Sequence[Reading]) -> bool:
        """Tell whether the stage may end here. The learning rate is nearly spent, and further steps add only noise."""
        if not (path and self.is_landing(path[-1].step)):
            return False
        measured = path[-1].measured
        is_natural = measured.get("pose_outliers", 1) <= 1 + LANDING_OUTLIERS
        reached = measured["apd"] / self._target
        # One low reading may be a passing dip.
        highest = max(each.measured["apd"] for each in path[-len(path) // 4 :])
        is_out_of_reach = highest < (1 - 2 * APD_TOLERANCE) * self._target
        return is_natural and (is_out_of_reach or abs(reached - AIM) <= AIM - 1)

    def is_worth_keeping(self, path: Sequence[Reading]) -> bool:
        """Tell whether the model of the last reading is the one to go back towards: clearly natural, or the most so."""
        settled = [each.measured.get("pose_outliers") for each in path if each.step >= SETTLED_FROM * self._steps]
        outliers = [value for value in settled if value is not None]
        return bool(outliers) and outliers[-1] <= max(1 + CEILINGS["pose_outliers"], min(outliers))

    def outliers(self) -> float:
        return self._probe.thorough(["pose_outliers"])["pose_outliers"]

    def read(self, step: int, path: Sequence[Reading], terms: Mapping[str, float]) -> Reading:
        """Probe the model, and choose the next weights. `terms` are the last step's, unweighted."""
        last = path[-1] if path else Reading(0, {}, {}, self._start, {}, {})
        measured, corrections = self._measure(step, last)
        sizes = {name: 0.3 * abs(term) + 0.7 * last.terms.get(name, abs(term)) for name, term in terms.items()}
        unsteered = sum(
            abs(own) * sizes.get(name, 0) for name, own in self._stage.weights.items() if name not in self._start
        )

        errors = {name: math.log(measured[name] / (1 + most)) for name, most in CEILINGS.items() if name in measured}
        forward = next((each for each in reversed(path) if min(self._of_apd(each)) >= 0), last)
        weights = last.weights | {name: forward.weights[name] for name in self._stage.controls["apd"]}
        may_rise = dict.fromkeys(errors, False)
        for measure in errors:
            factor = self._factor(measure, errors[measure], step, last.errors)
            for name in self._stage.controls.get(measure, ()):
                least, most = self._penalty_bounds(name, path, unsteered, sizes.get(name, 0))
                if weights[name] or errors[measure] > 0:
                    weights[name] = min(max(weights[name] * factor or FIRST_SHARE * unsteered, least), most)
                may_rise[measure] |= weights[name] < most

        errors["apd"] = math.log(AIM * self._target / measured["apd"])
        if "pose_outliers" in measured:
            room = math.log((1 + 0.8 * NATURAL) / measured["pose_outliers"])
            if not may_rise["pose_outliers"]:  # Diversity gives way to natural poses.
                errors["apd"] = min(errors["apd"], room / 2)
            elif room < 0:  # It waits for the penalty.
                errors["apd"] = min(errors["apd"], 0.05)
        before = {} if self._has_zigzagged_off_target(path) else last.errors
        factor = self._factor("apd", errors["apd"], step, before) ** _damping(path)
        size = sum(weights[name] * sizes.get(name, 0) for name in self._stage.controls["apd"])
        if factor > 1 and 0 < size < NEGLIGIBLE * unsteered:
            factor = max(factor, min(NEGLIGIBLE * unsteered / size, NO_RESPONSE))
        elif size >= unsteered and self._has_stalled(measured["apd"], path):
            factor = min(factor, 1)
        for name in self._stage.controls["apd"]:
            weights[name] = min(max(weights[name] * factor, self._start[name] / WIDEST), self._start[name] * WIDEST)
        weights |= self._reversed(step, measured["apd"], path)
        return Reading(step, measured, errors, weights, corrections, sizes)

    def _of_apd(self, reading: Reading) -> list[float]:
        return [reading.weights[name] for name in self._stage.controls["apd"]]

    def _reversed(self, step: int, apd: float, path: Sequence[Reading]) -> dict[str, float]:
        """Give negative weights, if steering drove APD too far and lower weights do not bring it back.

        A best-of-K loss does not mind where the other futures are, so they stay where they were pushed.
        """
        short = [each for each in path if each.measured["apd"] < self._target]
        if step < REVERSE_FROM * self._steps or apd <= (2 * AIM - 1) * self._target or not short:
            return {}
        cause = short[-1]
        is_lasting = cause.step >= SETTLED_FROM * self._steps and step - cause.step > LAG * self.interval
        if not (is_lasting and REVERSE_AFTER_FALL * sum(self._of_apd(path[-1])) <= sum(self._of_apd(cause))):
            return {}
        so_far = sum(min(self._of_apd(each)) < 0 for each in path if each.step > cause.step)
        share = min(1, math.log(apd / (AIM * self._target)) / FULL_REVERSE, FIRST_REVERSE * 2**so_far)
        return {name: -share * cause.weights[name] for name in self._stage.controls["apd"]}

    def _measure(self, step: int, last: Reading) -> tuple[dict[str, float], dict[str, float]]:
        """Give the measures as a thorough probe would, and the quick probe's corrections."""
        measures = [*self._stage.controls, "pose_outliers"]
        if self.is_landing(step):
            return _positive(self._probe.thorough(measures)), last.corrections
        quick = _positive(self._probe.quick(measures))
        corrections = last.corrections
        if any(last.step < share * self._steps <= step for share in THOROUGH_AT):
            corrections = {name: own / quick[name] for name, own in _positive(self._probe.thorough(measures)).items()}
        return {name: value * corrections.get(name, 1) for name, value in quick.items()}, corrections

    def _factor(self, measure: str, error: float, step: int, before: Mapping[str, float]) -> float:
        """Give the PI controller's move. It adds to the last weights, so nothing winds up at a bound.

        Without an error `before`, it has no proportional term.
        """
        move = INTEGRAL_GAIN[measure] * error + PROPORTIONAL_GAIN[measure] * (error - before.get(measure, error))
        if measure == "apd" and step > LATE_FROM * self._steps:
            move *= LATE_GAIN
        return math.exp(min(max(move, -LARGEST_MOVE), LARGEST_MOVE))

    def _penalty_bounds(self, name: str, path: Sequence[Reading], unsteered: float, size: float) -> tuple[float, float]:
        """A penalty is never less than the recipe's."""
        first = self._start[name] or next((each.weights[name] for each in path if each.weights[name]), 0.0)
        least = self._start[name] or first / 3
        most = min(first * WIDEST or math.inf, MOST_SHARE * unsteered / size if size else math.inf)
        return least, max(self._start[name], most)

    def _has_zigzagged_off_target(self, path: Sequence[Reading]) -> bool:
        """Tell whether the largest moves, up and down in turn, have left the integral term no say."""
        late = [each.errors["apd"] for each in path if each.step > LATE_FROM * self._steps]
        for start in range(len(late) - ZIGZAG + 1):
            errors = late[start : start + ZIGZAG]
            changes = [after - before for before, after in pairwise(errors)]
            is_zigzag = min(map(abs, changes)) > SWING and all(one * other < 0 for one, other in pairwise(changes))
            if is_zigzag and abs(sum(errors)) > ZIGZAG * APD_TOLERANCE:
                return True
        return False

    def _has_stalled(self, apd: float, path: Sequence[Reading]) -> bool:
        totals = [sum(self._of_apd(each)) for each in path]
        lower = [index for index, total in enumerate(totals) if NO_RESPONSE * total <= totals[-1]]
        return bool(lower) and apd < 1.1 * min(each.measured["apd"] for each in path[lower[-1] :][:LAG])


def probe_counts(steps: int) -> tuple[int, int]:
    """Estimate how many quick and thorough probes a stage of so many steps takes."""
    readings = steps // _interval(steps)
    return round(LANDING_FROM * readings), min(readings, len(THOROUGH_AT) + 2)


def _damping(path: Sequence[Reading]) -> float:
    sides = [each.errors["apd"] > 0 for each in path[-SWINGS_WITHIN:] if abs(each.errors["apd"]) > SWING]
    swings = sum(before != after for before, after in pairwise(sides))
    return max(DAMPING ** max(0, swings - FREE_SWINGS), DAMPING**3)


def _interval(steps: int) -> int:
    return max(FEWEST_STEPS, steps // READINGS)


def _positive(scores: Mapping[str, float]) -> dict[str, float]:
    return {name: value + (1e-9 if name == "apd" else 1) for name, value in scores.items()}
