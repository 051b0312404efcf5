"""Choose a paper's figures beside its scene, and write their captions."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from raymotion.data.windows import evaluation_windows
from raymotion.errors import InputError
from raymotion.reporting.ablation_plot import ablation_caption, ablation_figure, curves_figure, series_of
from raymotion.reporting.paper import plots
from raymotion.reporting.paper.end_poses import SAMPLES, end_poses_figure
from raymotion.reporting.paper.rows import Row
from raymotion.reporting.paper.scene import chosen_window
from raymotion.reporting.paper.tables import Setting
from raymotion.results.record import Results

FIGURES = ("ends", "noise", "samples", "context", "latents", "angles")
NOISE_VECTORS = 4


class Captioned(NamedTuple):
    figure: Figure
    caption: str


def named_figure(name: str, rows: Sequence[Row], setting: Setting, window: int) -> Captioned:
    """Draw one of `FIGURES` for the main table's rows."""
    corpus = setting.corpus
    drawn = [row for row in rows if row.is_drawn]
    if name == "angles":
        caption = (
            f"Joint angles in the training split of {corpus.label}. Dashed lines are the limits of the angle loss."
        )
        return Captioned(plots.angles_figure(corpus), caption)
    if name == "context":
        return Captioned(
            plots.context_figure(rows), setting.caption("Context against quality, with APD as radius,", rows)
        )
    if not drawn:
        raise InputError(f"--figures {name} needs a model. Name a run or a confirmed sweep.")
    if name == "samples":
        scored = [row for row in rows if row.is_drawn or row.baseline]
        return Captioned(plots.samples_figure(scored, setting.samples), setting.caption("The first K samples", scored))
    if name == "latents":
        caption = f"A t-SNE of the posterior means of the test windows of {corpus.label}."
        return Captioned(plots.latents_figure(drawn, corpus), caption)
    seeds = range(NOISE_VECTORS if name == "noise" else 1)
    samplers = {
        row.title + f", noise {seed + 1}" * (name == "noise"): (row.score.models[0], row.score.diversity, seed)
        for row in drawn
        for seed in seeds
    }
    start = int(evaluation_windows(corpus, "test").start[window])
    caption = f"End poses of the first {SAMPLES} samples for test window {window} of {corpus.label}."
    return Captioned(end_poses_figure(samplers, corpus, start), caption)


def ablation_figures(grid: Results, setting: Setting, with_curves: bool) -> dict[str, Captioned]:
    """Draw a grid's scores against its hyperparameters, its end poses, and perhaps its training, by file name."""
    every = series_of(grid)
    if not every:
        return {}
    stem = "ablation-" + re.sub(r"[^A-Za-z0-9]+", "-", grid.name).strip("-")
    caption = ablation_caption(grid)
    found = {stem: Captioned(ablation_figure(grid), f"One change at a time. {caption}")}
    if with_curves and (curves := curves_figure(grid)):
        found[f"{stem}-curves"] = Captioned(curves, f"The course of training. {caption}")
    samplers = {
        (f"{series.title} = {label}" if series.title else label): (point.models[0], point.diversity, 0)
        for series in every[:1]
        for label, point in zip(series.labels, series.points, strict=True)
    }
    corpus = setting.corpus
    start = int(evaluation_windows(corpus, "validation").start[chosen_window(corpus, None, "validation")])
    caption = f"End poses of {grid.display_name} for one validation window of {corpus.label}."
    return found | {f"{stem}-poses": Captioned(end_poses_figure(samplers, corpus, start), caption)}
