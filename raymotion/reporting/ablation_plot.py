"""A grid as curves: APD and ADE against each hyperparameter that changes alone, with error bars over the seeds."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raymotion.evaluation.own_metrics import OWN_METRICS
from raymotion.reporting.colours import COLOURS, method_colour
from raymotion.reporting.figures import NotebookFigure, plain, tidy
from raymotion.reporting.score_tables import UNCHANGED, changes_in, compared_point, heading_of
from raymotion.reporting.sentences import data_of
from raymotion.results.outcome import JobResult
from raymotion.results.point import Point
from raymotion.results.record import Results
from raymotion.results.seeds import VALIDATED
from raymotion.results.trial import BASELINE_TRIAL, Trial, trial_folder
from raymotion.settings import changed_fields, is_number
from raymotion.storage import LocalFolder

FEWEST_VALUES = 3
MOST_TRIALS = 60
_SYMBOLS = {"kl": "β", "kl_z": "β", "kl_w": "β", "alpha": "α", "alpha_lower": "α", "sigma": "σ", "eta": "η", "k": "K"}


class Series(NamedTuple):
    """Trials that differ from trial 0 in the same fields, and trial 0."""

    title: str
    values: list[Any]
    """Numbers in order, or else each trial's change in words."""
    trials: list[Trial]
    points: list[Point]

    @property
    def is_curve(self) -> bool:
        return all(map(is_number, self.values))

    @property
    def labels(self) -> list[str]:
        return [f"{value:.3g}" if self.is_curve else value for value in self.values]


def has_ablation(sweep: Results) -> bool:
    return bool(series_of(sweep))


def series_of(grid: Results) -> list[Series]:
    """Give a curve for each number that has several values. The other trials are one series of changes."""
    if not grid.is_grid:
        return []
    points = {trial.number: compared_point(trial, grid) for trial in grid.trials if trial.state == "complete"}
    if not (BASELINE_TRIAL in points and 1 < len(points) <= MOST_TRIALS):
        return []
    baseline = grid.by_number[BASELINE_TRIAL]
    groups: dict[tuple[str, ...], list[Trial]] = defaultdict(list)
    for number in sorted(points.keys() - {BASELINE_TRIAL}):
        groups[tuple(changed_fields(baseline.params, grid.by_number[number].params))].append(grid.by_number[number])

    def series(title: str, values: list[Any], trials: list[Trial]) -> Series:
        return Series(title, values, trials, [points[trial.number] or Point({}) for trial in trials])

    found = []
    others = []
    for names, own in groups.items():
        trials = [baseline, *own]
        values = [trial.params.get(names[0]) if names else None for trial in trials]
        # Fields that are tied change together, so the first stands for all.
        if all(map(is_number, values)) and len(set(values)) == len(values) >= FEWEST_VALUES:
            trials.sort(key=lambda trial: trial.params[names[0]])
            found.append(series(_title(names), [trial.params[names[0]] for trial in trials], trials))
        else:
            others += own
    if others:
        trials = [baseline, *sorted(others, key=lambda trial: trial.number)]
        found.append(series("", [", ".join(changes_in(trial, grid)) or UNCHANGED for trial in trials], trials))
    return found


def _title(names: tuple[str, ...]) -> str:
    fields = names[0] + (f", with {', '.join(names[1:])}" if names[1:] else "")
    symbol = _SYMBOLS.get(names[0].rpartition(".")[2])
    return f"{symbol} ({fields})" if symbol else fields


def ablation_caption(grid: Results) -> str:
    seeds = max(len(point.seeds) for series in series_of(grid) for point in series.points)
    spread = f"Mean ± s.d. over {seeds} seeds." if seeds > 1 else "One seed."
    return f"{grid.display_name or grid.method} on {data_of(grid)}, {grid.budget} budget. {spread}"


def ablation_figure(grid: Results) -> Figure:
    """Draw a row for each series, and a panel for each metric. Trial 0 has a ring, and an unnatural point is hollow."""
    every = series_of(grid)
    scored = every[0].points[0].metrics
    metrics = [name for name in dict.fromkeys(["apd", "ade", *grid.objectives, *OWN_METRICS]) if name in scored]
    heights = [2.5 if series.is_curve else 1 + 0.25 * len(series.values) for series in every]
    width = 3.3 * len(metrics) + (0 if every[-1].is_curve else 1.6)
    figure = NotebookFigure(figsize=(width, 0.7 + sum(heights)), layout="constrained")
    panels = figure.subplots(len(every), len(metrics), squeeze=False, height_ratios=heights)
    for series, row in zip(every, panels, strict=True):
        for axes, metric in zip(row, metrics, strict=True):
            _draw(axes, series, metric, method_colour(grid.method), is_first=axes is row[0])
    is_hollow = any(point.is_unnatural for series in every for point in series.points)
    key = "The ring marks the recipe's own value." + " Hollow points have over 10% pose outliers." * is_hollow
    figure.suptitle(plain(f"{ablation_caption(grid)}\n{key}"), size=8)
    return figure


def _draw(axes: Axes, series: Series, metric: str, colour: str, is_first: bool) -> None:
    places = np.array(series.values if series.is_curve else range(len(series.values)), dtype=float)
    means = np.array([point.metrics.get(metric, np.nan) for point in series.points])
    spreads = [point.spread.get(metric, 0) for point in series.points]
    heading = heading_of(metric)
    label = plain(f"{heading.title} {'↑' if heading.higher_is_better else '↓'}")
    if series.is_curve:
        xs, ys = places, means
        axes.errorbar(xs, ys, spreads, fmt="o-", capsize=3, color=colour)
        axes.set(xlabel=plain(series.title), ylabel=label, xscale="log" if places.min() > 0 else "linear")
        axes.set_xticks(places, series.labels)
        axes.minorticks_off()
    else:
        xs, ys = means, -places
        axes.errorbar(xs, ys, xerr=spreads, fmt="o", capsize=3, color=colour)
        axes.set_yticks(ys, list(map(plain, series.labels)) if is_first else [], size=8)
        axes.set_xlabel(label)
    hollow = [point.is_unnatural for point in series.points]
    own = [trial.number == BASELINE_TRIAL for trial in series.trials]
    axes.plot(xs[hollow], ys[hollow], "o", color=colour, markerfacecolor="white", zorder=3)
    axes.plot(xs[own], ys[own], "o", color="black", markerfacecolor="none", markersize=12)
    axes.margins(0.1)
    tidy(axes)


def curves_figure(grid: Results) -> Figure | None:
    """Draw each trial's APD, ADE and loss against the epochs of its last stage, as means over its seeds."""
    every = series_of(grid)
    curves = {trial.number: _last_curves(grid, trial) for series in every for trial in series.trials}
    recorded = {name for own in curves.values() for curve in own for epoch in curve for name in epoch}
    titles = {f"{VALIDATED}apd": "APD ↑", f"{VALIDATED}ade": "ADE ↓", "total": "training loss"}
    titles = {name: title for name, title in titles.items() if name in recorded}
    if not titles:
        return None
    figure = NotebookFigure(figsize=(3 * len(titles) + 1.8, 0.5 + 2.5 * len(every)), layout="constrained")
    for series, row in zip(every, figure.subplots(len(every), len(titles), squeeze=False), strict=True):
        shades = colormaps["viridis"](np.linspace(0, 0.9, len(series.trials))) if series.is_curve else COLOURS * 8
        for axes, (name, title) in zip(row, titles.items(), strict=True):
            for trial, label, colour in zip(series.trials, series.labels, shades, strict=False):
                by_epoch: dict[int, list[float]] = defaultdict(list)
                for curve in curves[trial.number]:
                    for epoch, values in enumerate(curve, 1):
                        by_epoch[epoch] += [values[name]] if name in values else []
                seen = {epoch: own for epoch, own in by_epoch.items() if own}
                means, spreads = (np.array([reduce(own) for own in seen.values()]) for reduce in (np.mean, np.std))
                axes.plot(list(seen), means, color=colour, label=plain(label))
                axes.fill_between(list(seen), means - spreads, means + spreads, color=colour, alpha=0.15, linewidth=0)
            axes.set(xlabel="epoch", ylabel=title)
            axes.locator_params(axis="x", integer=True)
            tidy(axes)
        row[-1].legend(
            title=plain(series.title.partition(",")[0].partition(" (")[0]),
            frameon=False,
            fontsize=7,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
    figure.suptitle(plain(ablation_caption(grid)), size=8)
    return figure


def _last_curves(grid: Results, trial: Trial) -> list[list[dict[str, float]]]:
    """Give the last stage's curve of each of a trial's seeds."""
    folder = LocalFolder(grid.folder / trial_folder(trial.number))
    results = [JobResult.load(own) for own in (folder, *(folder / f"repeat-{repeat}" for repeat in trial.repeats))]
    return [list(result.curves.values())[-1] for result in results if result and result.curves]
