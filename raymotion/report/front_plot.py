"""The picture of one or more Pareto fronts, fit for a paper."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from raymotion.report.figures import plain, save_figure, tidy
from raymotion.report.points import COLOURS, OUTLIER_COLOURS, PlotPoint, View, series_title

MOST_LABELS = 12
LABEL_SIZE = (0.2, 0.07)
"""As shares of the axes. A label that would cover another is left out."""
_OUTSIDE = ("published", "quoted", "recorded")
_STYLES: dict[str, dict[str, Any]] = {
    "front": {"label": "front", "marker": "o", "markersize": 6.5, "zorder": 4},
    "confirmed": {"label": "mean ± s.d. over seeds", "marker": "o", "markersize": 6, "zorder": 4},
    "dominated": {"label": "dominated", "marker": "o", "markersize": 4.5, "alpha": 0.35, "markeredgewidth": 0},
    "pruned": {"label": "stopped early", "marker": "o", "markersize": 4.5, "alpha": 0.5, "markerfacecolor": "none"},
    "infeasible": {"label": "breaks a constraint", "marker": "x", "markersize": 5.5, "alpha": 0.7},
    "published": {"label": "published", "marker": "*", "markersize": 12, "markeredgewidth": 0, "zorder": 5},
    "quoted": {"label": "quoted at second hand", "marker": "*", "markersize": 10, "markerfacecolor": "none"},
    "recorded": {"label": "recorded", "marker": "s", "markersize": 7, "markeredgewidth": 0, "zorder": 5},
    "baseline": {"label": "paper's weights", "marker": "D", "markersize": 10, "markerfacecolor": "none"},
}
_NATURAL: dict[str, Any] = {"linestyle": "--", "linewidth": 1.6, "zorder": 3}
_MOST_OUTLIERS = OUTLIER_COLOURS[-1][0]
_BY_OUTLIERS = ScalarMappable(
    Normalize(0, _MOST_OUTLIERS),
    LinearSegmentedColormap.from_list(
        "outliers", [(share / _MOST_OUTLIERS, colour) for share, colour in OUTLIER_COLOURS]
    ),
)
_BESIDE: dict[str, Any] = {"xytext": (6, -11), "textcoords": "offset points"}
_BELOW: dict[str, Any] = {"xytext": (0, -15), "textcoords": "offset points", "ha": "center"}
_ABOVE: dict[str, Any] = {"xytext": (4, 6), "textcoords": "offset points"}


def save_front_plot(views: Sequence[View], objectives: Mapping[str, str], stem: Path) -> list[Path]:
    """A panel for each view, of the first two objectives, as PNG and PDF. A single objective goes against trials."""
    series = list(dict.fromkeys(point.series for view in views for point in view.points if point.series))
    colours = {name: COLOURS[index % len(COLOURS)] for index, name in enumerate(series)} | {"": "black"}
    titles = {name: series_title(name, [p for view in views for p in view.points]) for name in series}
    figure = Figure(figsize=(1.6 + 4.4 * len(views), 4.4), layout="constrained")
    panels = figure.subplots(1, len(views), squeeze=False, sharex=True, sharey=True)[0]
    for axes, view in zip(panels, views, strict=True):
        _draw(axes, view, objectives, colours, labelled=len(series) == 1)
        axes.set_title(
            plain(f"{titles[series[0]]} on {view.title}" if len(series) == 1 else view.title), size=10, wrap=True
        )
        axes.label_outer()

    kinds = {kind for view in views for p in view.points for kind in (p.kind, "baseline" if p.baseline else p.kind)}
    ink = colours[series[0]] if len(series) == 1 else "#444444"
    keys = [
        Line2D([], [], color=colours[name], linewidth=3, label=plain(titles[name]))
        for name in series
        if len(series) > 1
    ]
    keys += [
        Line2D([], [], linestyle="", color="black" if kind in _OUTSIDE else ink, **style)
        for kind, style in _STYLES.items()
        if kind in kinds
    ]
    if any(point.natural for view in views for point in view.points):
        keys.append(
            Line2D([], [], color=OUTLIER_COLOURS[0][1] if len(series) == 1 else ink, label="natural front", **_NATURAL)
        )
    if any("pose_outliers" in point.metrics for view in views for point in view.points):
        figure.colorbar(_BY_OUTLIERS, ax=panels, label="pose outliers, %", extend="max", aspect=35, pad=0.01)
    if keys:
        figure.legend(
            handles=keys,
            loc="outside lower center",
            ncols=4 * len(views),
            frameon=False,
            fontsize=8,
            handlelength=1.2,
            columnspacing=1.2,
        )
    return [save_figure(figure, stem.with_name(stem.name + suffix)) for suffix in (".png", ".pdf")]


def _off_the_scale(points: Sequence[PlotPoint], metric: str) -> list[PlotPoint]:
    """A baseline such as zero velocity would squeeze the points that compete into one line."""
    others = [point.metrics[metric] for point in points if point.kind != "recorded"]
    most = 1.75 * max(others, default=0)
    return [point for point in points if point.kind == "recorded" and point.metrics[metric] > most > 0]


def _draw(axes: Axes, view: View, objectives: Mapping[str, str], colours: Mapping[str, str], labelled: bool) -> None:
    names = list(objectives)[:2]
    points = [point for point in view.points if all(name in point.metrics for name in names)]
    if far := _off_the_scale(points, names[-1]):
        points = [point for point in points if point not in far]
        note = ", ".join(f"{point.label} ({point.metrics[names[-1]]:.3f})" for point in far)
        axes.text(0.02, 0.98, plain(f"Off the scale: {note}"), va="top", size=8, transform=axes.transAxes)
    places = {id(p): [index, *(p.metrics[name] for name in names)][-2:] for index, p in enumerate(points)}

    def coordinates(some: Sequence[PlotPoint]) -> list[tuple[float, ...]]:
        return list(zip(*sorted(places[id(point)] for point in some), strict=True))

    for series, colour in colours.items():
        own = [point for point in points if point.series == series]
        for kind, style in _STYLES.items():
            if some := [point for point in own if kind == point.kind or (kind == "baseline" and point.baseline)]:
                line = "-" if kind == "front" and len(objectives) == 2 else ""
                axes.plot(*coordinates(some), color=colour, linestyle=line, linewidth=1.2, **style)
        if natural := [point for point in own if point.natural and len(objectives) == 2]:
            axes.plot(*coordinates(natural), color=OUTLIER_COLOURS[0][1] if labelled else colour, **_NATURAL)
        for point in own:
            if "pose_outliers" in point.metrics and point.kind in ("front", "confirmed", "dominated"):
                fill, size = (
                    _BY_OUTLIERS.to_rgba(np.array(point.metrics["pose_outliers"])),
                    _STYLES[point.kind]["markersize"],
                )
                x, y = places[id(point)]
                axes.plot(
                    x,
                    y,
                    "o",
                    color=fill,
                    markersize=size,
                    markeredgecolor=colour,
                    markeredgewidth=1 if size > 5 else 0.3,
                    zorder=size,
                )
            if point.spread:
                across, up = [0, *(point.spread.get(name, 0) for name in names)][-2:]
                x, y = places[id(point)]
                axes.errorbar(x, y, up, across, color=colour, linewidth=1, capsize=2)

    ours = [point for point in points if point.kind in ("front", "confirmed")]
    named = [p for p in points if p.kind in _OUTSIDE] + (ours if labelled and len(ours) <= MOST_LABELS else [])
    room, taken = np.ptp([*places.values()] or [[0, 0]], axis=0) * LABEL_SIZE, list[list[float]]()
    for point in named:
        x, y = places[id(point)]
        if point.kind not in _OUTSIDE:
            if any((abs(np.subtract(other, (x, y))) < room).all() for other in taken):
                continue
            taken.append([x, y])
        text, place = (point.label, _BELOW) if point.kind in _OUTSIDE else (point.label.split()[0], _BESIDE)
        place = _ABOVE if point.kind == "recorded" else place
        axes.annotate(text, (x, y), **place, color=colours[point.series], size=8)

    better = {"maximize": "higher", "minimize": "lower"}
    labels = ["trial", *(plain(f"{name.upper()} ({better[objectives[name]]} is better)") for name in names)][-2:]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.margins(0.12)
    if not points:
        axes.text(0.5, 0.5, "No trial has a score yet.", ha="center", transform=axes.transAxes)
    tidy(axes)
