"""Pictures of scaling studies."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raymotion.reporting.colours import COLOURS
from raymotion.reporting.figures import plain, save_figure, tidy

Rows = Sequence[Mapping[str, Any]]
_SHARES = {"compute": "compute", "gradient_exchange": "gradient exchange", "data_wait": "data wait"}


def _columns(rows: Rows, *names: str) -> list[list[Any]]:
    return [[row[name] for row in rows] for name in names]


def _panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3.9 * count, 3.7), layout="constrained")
    figure.suptitle(plain(title), size=10)
    panels = list(figure.subplots(1, count))
    for axes in panels:
        tidy(axes)
    return figure, panels


def save_throughput_plot(points: Rows, projections: Rows, title: str, path: Path) -> Path:
    figure, (speed, efficiency, split) = _panels(title, 3)
    first = points[0]
    counts = [row["workers"] for row in [*points, *projections]]
    ideal = [first["windows_per_second"] * count / first["workers"] for count in counts]
    speed.plot(counts, ideal, color="#bbbbbb", linewidth=1, label="ideal")
    for axes, name in ((speed, "windows_per_second"), (efficiency, "efficiency")):
        if projections:
            onwards = _columns([points[-1], *projections], "workers", name)
            axes.plot(*onwards, "o--", color=COLOURS[1], markerfacecolor="white", label="projection, not measured")
        axes.plot(*_columns(points, "workers", name), "o-", color=COLOURS[0], label="measured")
        axes.set(xlabel="workers", ylabel=name.replace("_", " "), xticks=counts)
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    speed.legend(frameon=False, fontsize=8)
    below = [0.0] * len(points)
    for colour, (name, label) in zip(COLOURS, _SHARES.items(), strict=False):
        shares = [100 * row[name] for row in points]
        split.bar([str(row["workers"]) for row in points], shares, 0.6, bottom=below, color=colour, label=label)
        below = [base + share for base, share in zip(below, shares, strict=True)]
    split.set(xlabel="workers", ylabel="% of a step", ylim=(0, 115), yticks=range(0, 101, 20))
    split.grid(False)
    split.legend(frameon=False, fontsize=8, ncols=3, loc="upper center", handlelength=1, columnspacing=1)
    return save_figure(figure, path, dpi=130)


def save_quality_plot(points: Rows, varied: str, title: str, path: Path) -> Path:
    figure, panels = _panels(title, 3)
    labels = {"ade": "ADE (lower is better)", "apd": "APD (higher is better)", "core_minutes": "core-minutes"}
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        values, scores = _columns(points, varied, name)
        spreads = [row.get(f"{name}_std", 0) for row in points]
        axes.errorbar(values, scores, spreads, fmt="o-", capsize=3 if any(spreads) else 0, color=COLOURS[0])
        axes.set(xlabel=varied, ylabel=label, xscale="log")
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.minorticks_off()
    if notes := [f"{varied} {row[varied]:g}: {row['note']}" for row in points if row.get("note")]:
        figure.supxlabel(plain("\n".join(notes)), size=8)
    return save_figure(figure, path, dpi=130)


def save_law_plot(points: Rows, law: Mapping[str, Any], title: str, path: Path) -> Path:
    figure = Figure(figsize=(7.2, 4.6), layout="constrained")
    figure.suptitle(plain(title), size=10)
    axes = figure.subplots()
    tidy(axes)

    def draw(rows: Rows, style: str, colour: str, label: str) -> None:
        spreads = [row.get("ade_std", 0) for row in rows]
        levels, scores = _columns(rows, "compute", "ade")
        axes.errorbar(levels, scores, spreads, fmt=style, capsize=2, color=colour, label=label)

    fitted = [row for row in points if row["role"] == "fitted"]
    for colour, width in zip(COLOURS, sorted({row["width"] for row in fitted}), strict=False):
        draw([row for row in fitted if row["width"] == width], "o:", colour, f"width ×{width:g}")
    draw([row for row in points if row["role"] == "half the data"], "s", "#888888", "half the data")
    draw([row for row in points if row["role"] == "held out"], "*", "#000000", "held out of the fit")

    forecast = law["forecast"]
    compute = np.geomspace(fitted[0]["compute"], (forecast or law["held_out"])["compute"])
    label = "the law" if forecast else "a fit that the runs do not support"
    axes.plot(compute, law["a"] * compute ** law["b"] + law["floor"], color="#000000", linewidth=1, label=label)
    if forecast:
        interval = [[forecast["value"] - forecast["low"]], [forecast["high"] - forecast["value"]]]
        style: dict[str, Any] = {"fmt": "o", "color": "#000000", "markerfacecolor": "white", "capsize": 3}
        axes.errorbar([forecast["compute"]], [forecast["value"]], interval, label="forecast, not measured", **style)
    ticks = sorted({row["compute"] for row in [*points, forecast or points[0]]})
    axes.set(xscale="log", xlabel="training compute, as a multiple of the recipe's", ylabel="ADE (lower is better)")
    axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.minorticks_off()
    axes.legend(frameon=False, fontsize=8)
    return save_figure(figure, path, dpi=130)
