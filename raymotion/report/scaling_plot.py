"""Pictures of scaling studies."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raymotion.colours import COLOURS
from raymotion.report.figures import plain, save_figure, tidy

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
        axes.plot(values, scores, "o-", color=COLOURS[0])
        axes.set(xlabel=varied, ylabel=label, xscale="log")
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.minorticks_off()
    return save_figure(figure, path, dpi=130)
