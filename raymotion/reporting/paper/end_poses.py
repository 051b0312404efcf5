"""Figures of end poses: a row of samples for each of several models, or for each of several noise vectors."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from raymotion.data.corpus import Corpus
from raymotion.methods.model import load_model
from raymotion.reporting.figures import plain
from raymotion.reporting.motion import OBSERVED, bone_lines, on_screen
from raymotion.reporting.poses import SIDE_COLOURS, sides_of

SAMPLES = 10
_ACROSS = 0.85
_DOWN = 1.45

Sampler = tuple[Path, float | None, int]
"""A model's folder, its diversity setting and the seed of its noise."""


def end_poses_figure(rows: Mapping[str, Sampler], corpus: Corpus, start: int) -> Figure:
    """Draw the last observed pose of the window at `start`, its true end, and the ends of each row's first samples."""
    spec = corpus.spec
    history, truth = np.split(corpus.clips(np.array([start]), spec.window)[0], [spec.history])
    colours = [SIDE_COLOURS[side] for side in sides_of(spec.skeleton)[1:]]
    figure = Figure(figsize=(0.72 * (SAMPLES + 2), 0.3 + 1.15 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for row, (title, (folder, diversity, seed)) in enumerate(rows.items()):
        model = load_model(folder)
        observed = corpus.clips(np.array([start]), spec.history, model.method.uses_rotations)[0]
        ends = model.sample(observed, SAMPLES, seed, diversity=diversity, units=1, up="z")[:, -1]
        (poses,) = on_screen(history[None], np.concatenate([history[-1:], truth[-1:], ends])[None], spec.skeleton)
        for column, pose in enumerate(poses):
            lines = bone_lines(pose + np.array([_ACROSS * column, -_DOWN * row]), spec.skeleton)
            axes.add_collection(LineCollection(list(lines), colors=OBSERVED if column < 2 else colours, linewidths=1.2))
        axes.text(-0.4, 0.62 - _DOWN * row, plain(title), size=7)
    for place, heading in ((0, "start"), (1, "true end"), (1.5 + SAMPLES / 2, "samples")):
        axes.text(_ACROSS * place, 0.95, heading, ha="center", size=8)
    bottom = -_DOWN * (len(rows) - 1) - 0.75
    axes.set(xlim=(-0.5, _ACROSS * (SAMPLES + 1.7)), ylim=(bottom, 1.15), aspect="equal")
    if corpus.synthetic:
        axes.text(-0.4, bottom, "Synthetic data", size=7, color="#555555", va="bottom")
    axes.set_axis_off()
    return figure
