"""One model's scores by action."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from raymotion.evaluation.own_metrics import OWN_METRICS
from raymotion.reporting.colours import COLOURS
from raymotion.reporting.figures import NotebookFigure, plain, tidy
from raymotion.reporting.score_tables import heading_of

MOST_METRICS = 4


def actions_figure(overall: Mapping[str, float], by_action: Mapping[str, Mapping[str, float]], title: str) -> Figure:
    """Draw a panel for each of the first metrics, with a bar for each action and a line at the mean of all."""
    names = sorted(overall, key=lambda name: name not in ("apd", "ade", *OWN_METRICS))[:MOST_METRICS]
    figure = NotebookFigure(figsize=(2 + 2.4 * len(names), 1.6 + 0.25 * len(by_action)), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False, sharey=True)[0], names, strict=True):
        axes.barh(list(map(plain, by_action)), [own.get(name, 0) for own in by_action.values()], color=COLOURS[0])
        axes.axvline(overall[name], color="black", linestyle="--", linewidth=1)
        axes.set_xlabel(plain(heading_of(name).title))
        tidy(axes)
    figure.suptitle(plain(title), size=9, wrap=True)
    return figure
