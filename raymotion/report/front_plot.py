"""The picture of one or more Pareto fronts, fit for a paper."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from raymotion.colours import COLOURS
from raymotion.evaluation.names import display_name
from raymotion.report.figures import missing_glyphs_allowed, plain, save_figure, tidy
from raymotion.report.labels import Label, place_labels
from raymotion.report.points import OUTLIER_COLOURS, PlotPoint, View, series_title

MOST_LABELS = 12
MARKERS = "o^vPXph<"
"""For series, because a marker's fill shows its pose outliers."""
FAR_WORSE = 1.75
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


def save_front_plot(views: Sequence[View], objectives: Mapping[str, str], stem: Path) -> list[Path]:
    """As PNG and PDF."""
    figure = front_figure(views, objectives)
    return [save_figure(figure, stem.with_name(stem.name + suffix)) for suffix in (".png", ".pdf")]


def front_figure(views: Sequence[View], objectives: Mapping[str, str]) -> Figure:
    """A panel for each view, of the first two objectives. A single objective goes against trials."""
    series = list(dict.fromkeys(point.series for view in views for point in view.points if point.series))
    colours = dict(zip(series, cycle(COLOURS))) | {"": "black"}
    markers = dict(zip(series, cycle(MARKERS)))
    titles = {name: series_title(name, [p for view in views for p in view.points]) for name in series}
    figure = Figure(figsize=(1.6 + 4.4 * len(views), 4.4), layout="constrained")
    panels = figure.subplots(1, len(views), squeeze=False, sharex=True, sharey=True)[0]
    drawn = []
    for axes, view in zip(panels, views, strict=True):
        drawn.append(_draw(axes, view, objectives, colours, markers))
        axes.set_title(
            plain(f"{titles[series[0]]} on {view.title}" if len(series) == 1 else view.title), size=10, wrap=True
        )
        axes.label_outer()

    kinds = {kind for view in views for p in view.points for kind in (p.kind, "baseline" if p.baseline else p.kind)}
    ink = colours[series[0]] if len(series) == 1 else "#444444"
    keys = [
        Line2D([], [], color=colours[name], marker=markers[name], label=plain(titles[name]))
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
    with missing_glyphs_allowed():
        figure.draw_without_rendering()
        for axes, (labels, places) in zip(panels, drawn, strict=True):
            place_labels(axes, labels, places)
    return figure


def _off_the_scale(points: Sequence[PlotPoint], metric: str, direction: str) -> list[PlotPoint]:
    """A baseline such as zero velocity would squeeze the points that compete into one line."""
    most = FAR_WORSE * max((point.metrics[metric] for point in points if point.kind != "recorded"), default=0)
    far = [point for point in points if point.kind == "recorded" and point.metrics[metric] > most > 0]
    return far if direction == "minimize" else []


def _draw(
    axes: Axes, view: View, objectives: Mapping[str, str], colours: Mapping[str, str], markers: Mapping[str, str]
) -> tuple[list[Label], list[list[float]]]:
    """Returns the labels, and the places that they must leave free."""
    names, alone = list(objectives)[:2], len(markers) == 1
    points = [point for point in view.points if all(name in point.metrics for name in names)]
    if far := _off_the_scale(points, names[-1], objectives[names[-1]]):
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
                shape: dict[str, Any] = {"marker": markers[series]} if style["marker"] == "o" else {}
                axes.plot(*coordinates(some), color=colour, linestyle=line, linewidth=1.2, **style | shape)
        for model in dict.fromkeys(point.folder for point in own if point.kind == "confirmed"):
            axes.plot(*coordinates([point for point in own if point.folder == model]), color=colour, linewidth=1.2)
        if natural := [point for point in own if point.natural and len(objectives) == 2]:
            axes.plot(*coordinates(natural), color=OUTLIER_COLOURS[0][1] if alone else colour, **_NATURAL)
        for point in own:
            x, y = places[id(point)]
            if "pose_outliers" in point.metrics and point.kind in ("front", "confirmed", "dominated"):
                fill = _BY_OUTLIERS.to_rgba(np.array(point.metrics["pose_outliers"]))
                size = _STYLES[point.kind]["markersize"]
                edge: dict[str, Any] = {"markeredgecolor": colour, "markeredgewidth": 1 if size > 5 else 0.3}
                axes.plot(x, y, markers[series], color=fill, markersize=size, zorder=size, **edge)
            if point.spread:
                across, up = [0, *(point.spread.get(name, 0) for name in names)][-2:]
                axes.errorbar(x, y, up, across, color=colour, linewidth=0.7, alpha=0.6)

    ours = [point for point in points if point.kind in ("front", "confirmed")]
    named = [Label(plain(p.label), places[id(p)], colours[p.series]) for p in points if p.kind in _OUTSIDE]
    if alone and len(ours) <= MOST_LABELS:
        named += [Label(p.label.split()[0], places[id(p)], colours[p.series], optional=True) for p in ours]

    better = {"maximize": "higher", "minimize": "lower"}
    labels = ["trial", *(plain(f"{display_name(name)} ({better[objectives[name]]} is better)") for name in names)][-2:]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.margins(0.12)
    if not points:
        axes.text(0.5, 0.5, "No trial has a score yet.", ha="center", transform=axes.transAxes)
    tidy(axes)
    return named, list(places.values())
