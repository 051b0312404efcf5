"""The picture of a Pareto front."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from raymotion.files import atomic

_BLUE = "#0b62b0"
_STYLES: dict[str, dict[str, Any]] = {
    "front": {"label": "front", "color": _BLUE, "s": 48, "zorder": 3},
    "dominated": {"label": "dominated", "color": "#8c8c8c", "s": 28},
    "pruned": {"label": "stopped early (last score)", "facecolors": "none", "edgecolors": "#a6a6a6", "s": 28},
    "infeasible": {"label": "breaks a constraint", "color": "#c8442c", "marker": "x", "s": 32},
}


@dataclass(frozen=True)
class FrontPoint:
    number: int
    kind: str
    metrics: Mapping[str, float]
    baseline: bool


def save_front_plot(points: Sequence[FrontPoint], objectives: Mapping[str, str], title: str, path: Path) -> None:
    """The first two objectives against each other. A single objective is drawn against the trial number."""
    names = list(objectives)[:2]

    def position(point: FrontPoint) -> tuple[float, float]:
        values = [point.metrics[name] for name in names]
        return (values[0], values[1]) if len(values) == 2 else (point.number, values[0])

    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.subplots()
    for kind, style in _STYLES.items():
        if chosen := [position(point) for point in points if point.kind == kind]:
            axes.scatter(*zip(*chosen, strict=True), **style)
    front = sorted((position(point), point.number) for point in points if point.kind == "front")
    if len(objectives) == 2 and front:
        axes.plot(*zip(*(place for place, _ in front), strict=True), color=_BLUE, linewidth=1, alpha=0.5)
    for place, number in front:
        axes.annotate(f"#{number}", place, xytext=(7, -11), textcoords="offset points", color=_BLUE, fontsize=9)
    for point in points:
        if point.baseline:
            ring: dict[str, Any] = {
                "facecolors": "none",
                "edgecolors": "#e08a00",
                "linewidths": 1.8,
                "marker": "D",
                "s": 130,
            }
            axes.scatter(*position(point), label="baseline (#0)", zorder=2, **ring)

    better = {"maximize": "higher", "minimize": "lower"}
    labels = ["trial", *(f"{name.upper()} ({better[objectives[name]]} is better)" for name in names)][-2:]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.set_title(title, parse_math=False, fontsize=11)
    axes.margins(0.08)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    if points:
        figure.legend(
            loc="outside lower center", ncols=5, frameon=False, fontsize=8, handletextpad=0.2, columnspacing=1
        )
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=150)
