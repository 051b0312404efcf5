"""The reliability diagram of a model's probabilities."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from raymotion.evaluation.reliability import Bin
from raymotion.reporting.colours import COLOURS
from raymotion.reporting.figures import plain, save_figure, tidy

TICKS = (0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1)
FEWEST_FUTURES = 10
"""A bin with fewer shows only noise."""


def save_reliability_plot(curve: Sequence[Bin], title: str, path: Path) -> Path:
    figure = Figure(figsize=(4.8, 4.8), layout="constrained")
    axes = figure.subplots()
    curve = [each for each in curve if each["futures"] >= FEWEST_FUTURES] or curve
    given = [each["probability"] for each in curve]
    observed = [each["frequency"] for each in curve]
    axes.plot([0, 1], [0, 1], color="#999999", linestyle="--", linewidth=1, label="calibrated")
    axes.plot(given, observed, color=COLOURS[0], marker="o", clip_on=False, label="bins, with their numbers of futures")
    for each in curve:
        place = (each["probability"], each["frequency"])
        axes.annotate(f"{each['futures']:,}", place, xytext=(7, -3), textcoords="offset points", size=7)

    # Square roots spread out the small probabilities, which most futures have.
    square_root = (lambda share: np.sqrt(np.abs(share)), np.square)
    axes.set_xscale("function", functions=square_root)
    axes.set_yscale("function", functions=square_root)
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=TICKS, yticks=TICKS)
    axes.set(xlabel="Probability given to a future", ylabel="How often it was the nearest")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_title(plain(title), size=10, wrap=True)
    axes.legend(loc="upper left", frameon=False, fontsize=8)
    tidy(axes)
    return save_figure(figure, path)
