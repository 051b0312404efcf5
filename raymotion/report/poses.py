"""Drawings of poses, on any skeleton."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from raymotion.data.corpus import Corpus
from raymotion.data.skeleton import SIDES, Skeleton
from raymotion.report.figures import save_figure

SIDE_COLOURS = {"left": "#0072b2", "right": "#d55e00", "middle": "#444444"}
POSES = 5


def sides_of(skeleton: Skeleton) -> list[str]:
    side_of = {
        joint: side for side in SIDES for limb in ("leg", "arm") for joint in skeleton.parts.get(f"{side}_{limb}", ())
    }
    return [side_of.get(joint, "middle") for joint in range(len(skeleton.joints))]


def hips_of(skeleton: Skeleton) -> list[int]:
    """Left and right, which tell where the body faces. The root stands in for one that is missing."""
    return [skeleton.roles.get(f"{side}_hip", 0) for side in SIDES]


def draw_pose(axes: Axes, points: np.ndarray, skeleton: Skeleton) -> None:
    """`points [J, 2]`, with the left side blue and the right orange."""
    colours = [SIDE_COLOURS[side] for side in sides_of(skeleton)]
    bones = [points[[joint, parent]] for joint, parent in enumerate(skeleton.parents) if joint]
    axes.add_collection(LineCollection(bones, colors=colours[1:], linewidths=2, capstyle="round"))
    axes.scatter(points[:, 0], points[:, 1], c=colours, s=9, zorder=3)


def save_corpus_poses(corpus: Corpus, path: Path) -> None:
    """A few poses from two sides, with numbered joints on the first, to show a wrong axis or joint order at once."""
    skeleton = corpus.spec.skeleton
    takes = [corpus.takes[index] for index in np.linspace(0, len(corpus.takes) - 1, POSES).astype(int)]
    rows = [take.start + take.frames * (2 * column + 1) // (2 * POSES) for column, take in enumerate(takes)]
    poses = corpus.positions[rows]
    views = [("x (m)", [0, 2]), ("y (m)", [1, 2])] if corpus.spec.rooted else [("x", [0, 1])]
    figure = Figure(figsize=(15, 1 + 3.4 * len(views)), layout="constrained")
    grid = figure.subplots(len(views), POSES, squeeze=False, sharex=True, sharey=True)
    for axes_row, (label, coordinates) in zip(grid, views, strict=True):
        for axes, pose in zip(axes_row, poses, strict=True):
            draw_pose(axes, pose[:, coordinates], skeleton)
            axes.set(xlabel=label, aspect="equal")
            axes.grid(alpha=0.2)
        axes_row[0].set_ylabel("z (m), up" if corpus.spec.rooted else "y, down")
        for joint, point in enumerate(poses[0][:, coordinates]):
            axes_row[0].annotate(str(joint), point, xytext=(4, 1), textcoords="offset points", fontsize=8)
    for axes, take, row in zip(grid[0], takes, rows, strict=True):
        axes.set_title(f"{take.name[:28]}, frame {row - take.start}", fontsize=9, parse_math=False)
    reach = 1.1 * float(np.abs(poses).max())
    across, up = ((-reach, reach), (-reach, reach)) if corpus.spec.rooted else ((0, 1), (1, 0))
    grid[0, 0].set(xlim=across, ylim=up)
    keys = [Line2D([], [], color=SIDE_COLOURS[side], linewidth=2) for side in sides_of(skeleton)]
    legend = figure.legend(
        keys,
        [f"{n} {name}" for n, name in enumerate(skeleton.joints)],
        loc="outside right upper",
        frameon=False,
        fontsize=8,
        ncols=1 + len(keys) // 36,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle(f"{corpus.label}: left is blue, right is orange", parse_math=False)
    save_figure(figure, path, dpi=100)
