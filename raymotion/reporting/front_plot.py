"""The picture of one or more Pareto fronts, fit for a paper."""

import math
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

from raymotion.evaluation.names import display_name
from raymotion.reporting.colours import series_colours
from raymotion.reporting.figures import NotebookFigure, missing_glyphs_allowed, plain, save_figure, tidy
from raymotion.reporting.labels import Label, place_labels
from raymotion.reporting.markers import OUTLIER_COLOURS, Marker, View, series_title
from raymotion.results.choice import USUAL_OBJECTIVES
from raymotion.results.point import Point

INCHES_PER_ROW = 0.17
INCHES_PER_LETTER = 0.058
"""In a legend."""
MOST_LABELS = 12
SHAPES = "o^vPXph<"
"""For series, so that they also differ in grey."""
FAR_WORSE = 1.75
PRUNED_ROOM = 0.15
"""How far beyond the other points a pruned trial is still drawn, as a share of their span."""
_OUTSIDE = ("published", "quoted", "recorded")
_STYLES: dict[str, dict[str, Any]] = {
    "front": {"label": "front", "marker": "o", "markersize": 6.5, "zorder": 4},
    "confirmed": {"label": "mean ± s.d. over seeds", "marker": "o", "markersize": 6, "zorder": 4},
    "dominated": {"label": "dominated", "marker": "o", "markersize": 4.5, "alpha": 0.35, "markeredgewidth": 0},
    "pruned": {"label": "stopped early", "marker": "+", "markersize": 4.5, "alpha": 0.5},
    "infeasible": {"label": "breaks a constraint", "marker": "x", "markersize": 5.5, "alpha": 0.7},
    "published": {"label": "published", "marker": "*", "markersize": 12, "markeredgewidth": 0, "zorder": 5},
    "quoted": {"label": "quoted at second hand", "marker": "*", "markersize": 10, "markerfacecolor": "none"},
    "recorded": {"label": "recorded", "marker": "s", "markersize": 7, "markeredgewidth": 0, "zorder": 5},
    "baseline": {"label": "baseline", "marker": "D", "markersize": 10, "markerfacecolor": "none"},
}
_NATURAL: dict[str, Any] = {"linestyle": "--", "linewidth": 1.6, "zorder": 3}
_HALO: dict[str, Any] = {"marker": "o", "markersize": 12, "markerfacecolor": "none", "markeredgewidth": 1}
"""Around a natural front of one point, which has no line."""
_NATURAL_COLOUR = OUTLIER_COLOURS[0][1]
_MOST_OUTLIERS = OUTLIER_COLOURS[-1][0]
_BY_OUTLIERS = ScalarMappable(
    Normalize(0, _MOST_OUTLIERS),
    LinearSegmentedColormap.from_list(
        "outliers", [(share / _MOST_OUTLIERS, colour) for share, colour in OUTLIER_COLOURS]
    ),
)


def save_front_plot(views: Sequence[View], objectives: Mapping[str, str], stem: Path) -> list[Path]:
    """Save the picture as PNG and PDF."""
    figure = front_figure(views, objectives)
    return [save_figure(figure, stem.with_name(stem.name + suffix)) for suffix in (".png", ".pdf")]


def points_figure(series: Mapping[str, Sequence[Point]], title: str) -> Figure:
    """Draw ADE against APD for some points that are no part of a search."""
    markers = [
        Marker(name, "confirmed" if each.spread else "front", each) for name, own in series.items() for each in own
    ]
    view = View("points", title, markers, methods={name: name for name in series})
    return front_figure([view], USUAL_OBJECTIVES, names_series=False)


def front_figure(views: Sequence[View], objectives: Mapping[str, str], names_series: bool = True) -> Figure:
    """Draw a panel for each view, of the first two objectives. A single objective goes against trials."""
    markers = [marker for view in views for marker in view.markers]
    series = list(dict.fromkeys(marker.series for marker in markers if marker.series))
    colours = series_colours({name: views[0].methods.get(name, name) for name in series}) | {"": "black"}
    shapes = dict(zip(series, cycle(SHAPES)))
    titles = {name: series_title(name, views[0].names.get(name, name), markers) for name in series}

    figure = NotebookFigure(figsize=(1.6 + 4.4 * len(views), 4.4), layout="constrained")
    panels = figure.subplots(1, len(views), squeeze=False, sharex=True, sharey=True)[0]
    drawn = []
    for axes, view in zip(panels, views, strict=True):
        drawn.append(_draw(axes, view, objectives, colours, shapes))
        title = f"{titles[series[0]]} on {view.title}" if len(series) == 1 and names_series else view.title
        axes.set_title(plain(title), size=10, wrap=True)
        axes.label_outer()

    if len(series) == 1 and any("pose_outliers" in marker.point.metrics for marker in markers):
        figure.colorbar(_BY_OUTLIERS, ax=panels, label="pose outliers, %", extend="max", aspect=35, pad=0.01)
    if markers:
        keys = _legend_keys(markers, titles, colours, shapes)
        widest = 0.4 + INCHES_PER_LETTER * max(len(str(key.get_label())) for key in keys)
        columns = min(4 * len(views), max(1, int(figure.get_figwidth() / widest)))
        # A long legend must not take its room from the panels.
        figure.set_figheight(figure.get_figheight() + INCHES_PER_ROW * max(0, math.ceil(len(keys) / columns) - 3))
        figure.legend(
            handles=keys,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=8,
            handlelength=1.2,
            columnspacing=1.2,
        )
    with missing_glyphs_allowed():
        figure.draw_without_rendering()
        for axes, (labels, positions) in zip(panels, drawn, strict=True):
            place_labels(axes, labels, positions)
    return figure


def _legend_keys(
    markers: Sequence[Marker], titles: Mapping[str, str], colours: Mapping[str, str], shapes: Mapping[str, str]
) -> list[Line2D]:
    """Make a key for each series if there are several, and then for each kind of marker."""
    keys = []
    if len(titles) == 1:
        ink = colours[next(iter(titles))]
        natural_ink = _NATURAL_COLOUR
    else:
        ink = natural_ink = "#444444"
        for name, title in titles.items():
            keys.append(Line2D([], [], color=colours[name], marker=shapes[name], label=plain(title)))
    for kind, style in _STYLES.items():
        if _of_kind(markers, kind):
            keys.append(Line2D([], [], linestyle="", color="black" if kind in _OUTSIDE else ink, **style))
    if any(marker.natural for marker in markers):
        keys.append(Line2D([], [], color=natural_ink, label="natural front", **_NATURAL))
    if len(titles) > 1 and any(marker.point.is_unnatural for marker in markers):
        keys.append(Line2D([], [], linestyle="", color=ink, marker="o", markerfacecolor="white", label="unnatural"))
    return keys


def _of_kind(markers: Sequence[Marker], kind: str) -> list[Marker]:
    return [marker for marker in markers if marker.kind == kind or (kind == "baseline" and marker.baseline)]


def _off_the_scale(markers: Sequence[Marker], metric: str, direction: str) -> list[Marker]:
    """Find recorded baselines such as zero velocity, which would squeeze the points that compete into one line."""
    competing = [marker.point.metrics[metric] for marker in markers if marker.kind != "recorded"]
    most = FAR_WORSE * max(competing, default=0)
    if direction != "minimize" or most <= 0:
        return []
    return [marker for marker in _of_kind(markers, "recorded") if marker.point.metrics[metric] > most]


def within_the_rest(markers: Sequence[Marker], metrics: Sequence[str]) -> list[Marker]:
    """Leave out the pruned trials that would stretch the axes. Their scores are of half-trained models."""
    rest = np.array([[each.point.metrics[name] for name in metrics] for each in markers if each.kind != "pruned"])
    if not len(rest):
        return list(markers)
    room = PRUNED_ROOM * np.maximum(np.ptp(rest, axis=0), 0.2 * abs(rest).max(0))
    low, high = rest.min(0) - room, rest.max(0) + room
    scores = [np.array([each.point.metrics[name] for name in metrics]) for each in markers]
    return [each for each, own in zip(markers, scores, strict=True) if (low <= own).all() and (own <= high).all()]


def _draw(
    axes: Axes, view: View, objectives: Mapping[str, str], colours: Mapping[str, str], shapes: Mapping[str, str]
) -> tuple[list[Label], list[list[float]]]:
    """Draw one panel. Give the labels still to be placed, and the positions that they must leave free."""
    names = list(objectives)[:2]
    vertical = names[-1]
    alone = len(shapes) == 1
    markers = [marker for marker in view.markers if all(name in marker.point.metrics for name in names)]
    far = _off_the_scale(markers, vertical, objectives[vertical])
    if far:
        markers = [marker for marker in markers if marker not in far]
        note = ", ".join(f"{marker.point.title} ({marker.point.metrics[vertical]:.3f})" for marker in far)
        axes.text(0.02, 0.98, plain(f"Off the scale: {note}"), va="top", size=8, transform=axes.transAxes)

    markers = within_the_rest(markers, names)
    positions = {}
    for index, marker in enumerate(markers):
        x = marker.point.metrics[names[0]] if len(names) == 2 else index
        positions[id(marker)] = [x, marker.point.metrics[vertical]]

    def plot(some: Sequence[Marker], **style: Any) -> None:
        if some:
            xs, ys = zip(*sorted(positions[id(marker)] for marker in some), strict=True)
            axes.plot(xs, ys, **style)

    for series, colour in colours.items():
        own = [marker for marker in markers if marker.series == series]
        for kind, style in _STYLES.items():
            line = "-" if kind == "front" and len(objectives) == 2 else ""
            shape = shapes.get(series) if style["marker"] == "o" else style["marker"]
            plot(_of_kind(own, kind), color=colour, linestyle=line, linewidth=1.2, **style | {"marker": shape})
        for model in dict.fromkeys(marker.point.folder for marker in _of_kind(own, "confirmed")):
            plot([marker for marker in own if marker.point.folder == model], color=colour, linewidth=1.2)
        if len(objectives) == 2:
            natural = [marker for marker in own if marker.natural]
            halo = _HALO if len(natural) == 1 else {}
            plot(natural, color=_NATURAL_COLOUR if alone else colour, **_NATURAL, **halo)
        for marker in own:
            if marker.kind in ("front", "confirmed", "dominated"):
                _draw_details(axes, marker, positions[id(marker)], names, colour, shapes[series], alone)

    labels = [Label(plain(m.point.title), positions[id(m)], colours[m.series]) for m in markers if m.kind in _OUTSIDE]
    ours = [marker for marker in markers if marker.is_named]
    if alone and len(ours) <= MOST_LABELS:
        for marker in sorted(ours, key=lambda marker: not marker.recommended):
            text = marker.point.label + " recommended" * marker.recommended
            labels.append(Label(text, positions[id(marker)], colours[marker.series], optional=True))

    axes.set_xlabel(_axis_title(names[0], objectives) if len(names) == 2 else "trial")
    axes.set_ylabel(_axis_title(vertical, objectives))
    axes.margins(0.12)
    if not markers:
        axes.text(0.5, 0.5, "No trial has a score yet.", ha="center", transform=axes.transAxes)
    tidy(axes)
    return labels, list(positions.values())


def _draw_details(
    axes: Axes, marker: Marker, position: list[float], names: list[str], colour: str, shape: str, alone: bool
) -> None:
    """Add a marker's error bars, and fill it by its pose outliers. Beside other series, an unnatural one is hollow."""
    point = marker.point
    x, y = position
    if "pose_outliers" in point.metrics and (alone or point.is_unnatural):
        fill = _BY_OUTLIERS.to_rgba(np.array(point.metrics["pose_outliers"])) if alone else "white"
        size = _STYLES[marker.kind]["markersize"]
        edge = 1 if size > 5 else 0.3
        axes.plot(x, y, shape, color=fill, markersize=size, zorder=size, markeredgecolor=colour, markeredgewidth=edge)
    if point.spread:
        across = point.spread.get(names[0], 0) if len(names) == 2 else 0
        up = point.spread.get(names[-1], 0)
        axes.errorbar(x, y, up, across, color=colour, linewidth=0.7, alpha=0.6)


def _axis_title(metric: str, objectives: Mapping[str, str]) -> str:
    better = "higher" if objectives[metric] == "maximize" else "lower"
    return plain(f"{display_name(metric)} ({better} is better)")
