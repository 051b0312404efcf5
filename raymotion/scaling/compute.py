"""`scale --kind compute`: train a ladder of widths and lengths, fit a law to it, and check that on a larger run."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.scaling.law import Ladder
from raymotion.scaling.quality import Planned, Row
from raymotion.scaling.throughput import TimeSteps
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job

LEVELS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)
"""Multiples of the compute of the recipe as it is."""
WIDTHS = (0.5, 1.0, 2.0)
HELD_OUT = 4
"""The largest run has this many times the compute of the largest that is fitted."""
FORECAST = 10
SECONDS_TIMED = 1.5
METRIC = "ade"

Measure = Callable[[list[Planned]], list[Row]]
"""Trains the planned jobs, and gives a row for each."""


def with_width(recipe: Recipe, factor: float) -> Recipe:
    """Multiply every field that is a width. They stay multiples of 4, which attention heads may have to divide."""
    widths = {name: value for name, value in recipe.flat().items() if name.endswith("width") and type(value) is int}
    if factor == 1:
        return recipe
    return recipe.replace({name: max(4, 4 * round(factor * value / 4)) for name, value in widths.items()})


def with_length(recipe: Recipe, factor: float) -> Recipe:
    """Multiply every stage's steps."""
    fields = recipe.flat()
    changes = {}
    for stage in [name.removesuffix("samples_per_epoch") for name in fields if name.endswith("samples_per_epoch")]:
        per_step = fields[f"{stage}batch_size"] * fields[f"{stage}accumulate"]
        steps = factor * fields[f"{stage}epochs"] * fields[f"{stage}samples_per_epoch"] / per_step
        epochs = max(1, round(factor * fields[f"{stage}epochs"]))
        changes[f"{stage}epochs"] = epochs
        changes[f"{stage}samples_per_epoch"] = per_step * max(1, round(steps / epochs))
    return recipe.replace(changes)


def time_widths(base: Job, corpus: Corpus, group: ProcessGroup) -> dict[str, float]:
    """Estimate the seconds that the whole recipe takes at each width, from a few steps of each stage."""
    seconds = {}
    for width in WIDTHS:
        recipe = with_width(base.recipe, width)
        if width == 1 or recipe != base.recipe:
            stages = build_method(base.method, recipe, corpus.spec, base.seed).stages()
            if not stages:
                raise InputError(f"'{base.method}' has nothing to train, so compute buys it nothing.")
            timed = [TimeSteps(base.method, recipe, base.seed, SECONDS_TIMED, stage.name) for stage in stages]
            steps = [stage.schedule.steps for stage in stages]
            seconds[f"{width:g}"] = float(np.dot([task(corpus, group, None).seconds for task in timed], steps))
    return seconds


@dataclass(frozen=True)
class ComputeStudy:
    base: Job
    corpus: Corpus
    half_of_the_data: Corpus
    seconds_by_width: dict[str, float]
    levels: Sequence[float]

    @property
    def widths(self) -> list[float]:
        return [float(width) for width in self.seconds_by_width]

    def planned(self, level: float, width: float, data: float = 1.0) -> Planned:
        """Plan a run that has as many steps as `level` pays for at this width."""
        length = level * self.seconds_by_width["1"] / self.seconds_by_width[f"{width:g}"]
        recipe = with_length(with_width(self.base.recipe, width), length)
        values = {"compute": level, "width": width, "data": data}
        name = "-".join(f"{field}-{value:g}" for field, value in values.items())
        label = f"compute ×{level:g}, width ×{width:g}" + (", half the data" if data < 1 else "")
        job = replace(self.base, recipe=recipe, folder=self.base.folder / name, label=label, params=values)
        return Planned(values | {"steps": recipe.steps}, job, self.corpus if data == 1 else self.half_of_the_data)

    def run(self, measure: Measure) -> tuple[list[Row], dict[str, Any]]:
        """Give a row for each run, and what the runs say."""
        rows = measure([self.planned(level, width) for level, width in product(self.levels[::-1], self.widths)])
        rows.sort(key=lambda row: (row["compute"], row["width"]))
        scores = np.array([row["by_seed"] for row in rows]).reshape(len(self.levels), len(self.widths), -1)
        ladder = Ladder(np.array(self.levels), scores)

        top = self.levels[-1]
        means = scores.mean(2)
        best_width = self.widths[int(means[-1].argmin())]
        held_out, with_half = measure([self.planned(HELD_OUT * top, best_width), self.planned(top, best_width, 0.5)])
        predicted = ladder.predict(HELD_OUT * top)
        miss = predicted.value / held_out[METRIC] - 1
        objection = ladder.objection(miss)
        findings = {
            "metric": METRIC,
            **asdict(ladder.law),
            "supported": objection is None,
            "objection": objection,
            "held_out": {"compute": HELD_OUT * top, "measured": held_out[METRIC], "miss": miss, **asdict(predicted)},
            "forecast": None if objection else {"compute": FORECAST * top, **asdict(ladder.predict(FORECAST * top))},
            "largest_fitted": {"compute": top, "width": best_width, "measured": float(ladder.best[-1])},
            "doublings": self._doublings(ladder, with_half[METRIC]),
        }
        roles = [*(["fitted"] * len(rows)), "held out", "half the data"]
        return [row | {"role": role} for row, role in zip([*rows, held_out, with_half], roles, strict=True)], findings

    def _doublings(self, ladder: Ladder, with_half: float) -> dict[str, dict[str, float]]:
        """Give the percent of the score that the last doubling of compute or data took off, for each use of it."""
        means = ladder.scores.mean(2)
        best = int(means[-1].argmin())
        gains = {"data": ladder.gain(with_half, means[-1, best])}
        if len(self.levels) > 1:
            before = int(means[-2].argmin())
            doublings = np.log2(self.levels[-1] / self.levels[-2])

            def per_doubling(after: float) -> float:
                return float(means[-2, before] * (after / means[-2, before]) ** (1 / doublings))

            gains["steps"] = ladder.gain(means[-2, before], per_doubling(means[-1, before]))
            if before + 1 < len(self.widths):
                gains["width"] = ladder.gain(means[-2, before], per_doubling(means[-1, before + 1]))
        return {use: asdict(gain) for use, gain in gains.items()}


def answer(law: dict[str, Any]) -> list[str]:
    """Put a study's findings in words."""
    held_out = law["held_out"]
    largest = law["largest_fitted"]
    lines = [
        f"Fit: ADE = {law['a']:.3g} · compute^{law['b']:.2f} + {law['floor']:.3g}",
        f"Check at compute ×{held_out['compute']:g}, which the fit did not see: it predicts {held_out['value']:.4f} "
        f"({held_out['low']:.4f} to {held_out['high']:.4f}), and the run has {held_out['measured']:.4f}. "
        f"That is off by {held_out['miss']:+.1%}.",
    ]
    if forecast := law["forecast"]:
        lines.append(
            f"Ten times the compute of ×{largest['compute']:g} should take ADE from {largest['measured']:.4f} to "
            f"{forecast['value']:.4f} (90%: {forecast['low']:.4f} to {forecast['high']:.4f})."
        )
    else:
        lines.append(f"These runs do not support a law: {law['objection']}.")

    gains = dict(sorted(law["doublings"].items(), key=lambda item: -item[1]["value"]))
    listing = [f"{use} {gain['value']:.1f}% ({gain['low']:.1f} to {gain['high']:.1f})" for use, gain in gains.items()]
    lines.append(f"The last doubling lowered ADE, when it went on: {', '.join(listing)}.")
    first, *others = gains
    if gains[first]["low"] <= 0:
        lines.append("None of these clearly helps.")
    else:
        level = [use for use in others if gains[use]["high"] >= gains[first]["value"]]
        lines.append(f"Spend it on {' or '.join([first, *level])}.")
    if "width" not in gains:
        lines.append("No wider model was tried than the best one. To try one, raise the recipe's widths with --set.")
    return lines
