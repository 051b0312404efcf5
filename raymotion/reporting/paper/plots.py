"""The plots that `paper --figures` names. Each redraws a figure of one of the five papers for the models at hand."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.figure import Figure

from raymotion.data.corpus import MOST_POSES, Corpus
from raymotion.data.windows import evaluation_windows
from raymotion.errors import InputError
from raymotion.evaluation.metrics import CORE
from raymotion.evaluation.showcase import CURVE_SAMPLES
from raymotion.methods import sampling
from raymotion.methods.model import load_model
from raymotion.nn.geometry import coordinates_first
from raymotion.nn.losses.angles import AngleLimits
from raymotion.reporting.colours import COLOURS
from raymotion.reporting.figures import plain, tidy
from raymotion.reporting.paper.rows import Row
from raymotion.reporting.score_tables import heading_of

MOST_LATENTS = 3750
MOST_ANGLE_POSES = 20_000


def counts_below(samples: int) -> list[int]:
    return [k for k in CURVE_SAMPLES if 1 < k < samples]


def metrics_for(figure: str, samples: int) -> list[str]:
    """Name the scores that a figure needs."""
    if figure == "samples":
        return [*CORE, *(f"{name}/k={k}" for k in counts_below(samples) for name in CORE)]
    return ["apd", "quality", "context"] if figure == "context" else []


def samples_figure(rows: Sequence[Row], samples: int) -> Figure:
    """Draw the five core metrics against the number of samples."""
    counts = [*counts_below(samples), samples]
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    *panels, spare = figure.subplots(2, 3).flat
    for axes, name in zip(panels, CORE, strict=True):
        keys = [f"{name}/k={k}" for k in counts[:-1]] + [name]
        for row, colour in zip(rows, COLOURS * len(rows), strict=False):
            means = [row.score.metrics.get(key, np.nan) for key in keys]
            spreads = [row.score.spread.get(key, 0) for key in keys]
            axes.errorbar(counts, means, spreads, fmt="o-", markersize=3, color=colour, label=_legend_name(row, rows))
        axes.set(xscale="log", xlabel="K", ylabel=heading_of(name).title)
        axes.set_xticks(counts, list(map(str, counts)))
        axes.minorticks_off()
        tidy(axes)
    spare.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False, fontsize=8)
    spare.set_axis_off()
    return figure


def context_figure(rows: Sequence[Row]) -> Figure:
    """Draw each model as a circle at its quality and context, whose radius is its APD."""
    rows = [row for row in rows if {"apd", "quality", "context"} <= row.score.metrics.keys()]
    if not rows:
        raise InputError("--figures context needs data with several actions, and a model to score on it.")
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    axes = figure.subplots()
    widest = max(row.score.metrics["apd"] for row in rows) or 1
    for row, colour in zip(rows, COLOURS * len(rows), strict=False):
        scores = row.score.metrics
        at = scores["quality"], scores["context"]
        axes.scatter(*at, s=(4 + 40 * scores["apd"] / widest) ** 2, color=colour, alpha=0.5)
        axes.annotate(f"{_legend_name(row, rows)}\nAPD {scores['apd']:.2f}", at, ha="center", va="center", size=7)
    axes.set(xlabel="Quality ↑", ylabel="Context ↑")
    axes.margins(0.25)
    tidy(axes)
    return figure


def angles_figure(corpus: Corpus) -> Figure:
    """Draw each joint angle's distribution over the training poses, and the limits that the angle loss has."""
    poses = corpus.poses("full", MOST_POSES)
    limits = AngleLimits(corpus.spec.skeleton, poses) if corpus.spec.rooted else None
    if not (limits and limits.angles):
        raise InputError("--figures angles needs 3D data whose joints have roles.")
    some = torch.from_numpy(poses[:: math.ceil(len(poses) / MOST_ANGLE_POSES), 1:])
    degrees = limits.cosines(limits.segments(coordinates_first(some))).clamp(-1, 1).acos().rad2deg()
    names = [angle.name for angle in limits.angles]
    distinct = list(dict.fromkeys(names))
    figure = Figure(figsize=(8, 1.6 * math.ceil(len(distinct) / 4)), layout="constrained")
    for number, name in enumerate(distinct, 1):
        axes = figure.add_subplot(math.ceil(len(distinct) / 4), 4, number)
        axes.hist(degrees[[own == name for own in names]].flatten().numpy(), bins=60, range=(0, 180), color=COLOURS[0])
        for cosine in (float(limits.low[names.index(name)]), float(limits.high[names.index(name)])):
            if abs(cosine) <= 1:
                axes.axvline(math.degrees(math.acos(cosine)), color=COLOURS[1], linestyle="--")
        axes.set(yticks=[])
        axes.set_xlabel(f"{name.replace('_', ' ')}, degrees", size=8)
        tidy(axes)
    return figure


@torch.no_grad()
def latents_figure(rows: Sequence[Row], corpus: Corpus) -> Figure:
    """Draw a t-SNE of each autoencoder's posterior means on the test windows, coloured by action."""
    from sklearn.manifold import TSNE

    windows = evaluation_windows(corpus, "test")
    windows = windows[:: math.ceil(len(windows) / MOST_LATENTS)]
    found = {}
    for row in rows:
        method = load_model(row.score.models[0], "cpu").method
        clips = torch.from_numpy(corpus.clips(windows.start, corpus.spec.window, method.uses_rotations))
        means = sampling.latents(method, *clips.split([corpus.spec.history, corpus.spec.horizon], dim=1))
        if means is not None and len(means) > 3:
            found[_legend_name(row, rows)] = means.numpy()
    if not found:
        raise InputError("--figures latents needs a model with `latents`, such as LCP-VAE, DLow or the CVAE.")
    figure = Figure(figsize=(1.6 + 3.2 * len(found), 3.3), layout="constrained")
    colours = (
        COLOURS if len(corpus.actions) <= len(COLOURS) else colormaps["tab20"](np.arange(len(corpus.actions)) % 20)
    )
    for axes, (title, codes) in zip(figure.subplots(1, len(found), squeeze=False)[0], found.items(), strict=True):
        flat = TSNE(perplexity=min(30, (len(codes) - 1) / 3), init="random", random_state=0).fit_transform(codes)
        for action, colour in zip(corpus.actions, colours, strict=False):
            axes.scatter(*flat[windows.actions(corpus) == action].T, s=7, color=colour, label=plain(action))
        axes.set(xticks=[], yticks=[])
        axes.set_title(title, size=9)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=7)
    return figure


def _legend_name(row: Row, rows: Sequence[Row]) -> str:
    return plain(row.name if sum(other.name == row.name for other in rows) == 1 else row.title)
