"""Drawings of poses, on any skeleton."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from raymotion.data.corpus import Corpus
from raymotion.data.skeleton import SIDES, Skeleton
from raymotion.reporting.figures import save_figure

SIDE_COLOURS = {"left": "#0072b2", "right": "#d55e00", "middle": "#444444"}
POSES = 8


def sides_of(skeleton: Skeleton) -> list[str]:
    side_of = {
        joint: side for side in SIDES for limb in ("leg", "arm") for joint in skeleton.parts.get(f"{side}_{limb}", ())
    }
    return [side_of.get(joint, "middle") for joint in range(len(skeleton.joints))]


def hips_of(skeleton: Skeleton) -> list[int]:
    """Give the left and right hip, which tell where the body faces. The root stands in for a missing one."""
    return [skeleton.roles.get(f"{side}_hip", 0) for side in SIDES]


def draw_pose(axes: Axes, points: np.ndarray, skeleton: Skeleton) -> None:
    """Draw `points [J, 2]`, with the left side blue and the right orange."""
    colours = [SIDE_COLOURS[side] for side in sides_of(skeleton)]
    bones = [points[[joint, parent]] for joint, parent in enumerate(skeleton.parents) if joint]
    axes.add_collection(LineCollection(bones, colors=colours[1:], linewidths=2, capstyle="round"))
    axes.scatter(points[:, 0], points[:, 1], c=colours, s=9, zorder=3)


def save_corpus_poses(corpus: Corpus, path: Path) -> None:
    """Poses of several takes from the front and the side, and one window's motion, to show a misread at once."""
    spec = corpus.spec
    skeleton = corpus.spec.skeleton
    takes = [corpus.takes[index] for index in np.linspace(0, len(corpus.takes) - 1, POSES).astype(int)]
    frames = [take.frames * (2 * column + 1) // (2 * POSES) for column, take in enumerate(takes)]
    moving = max(takes, key=lambda take: min(take.frames, spec.window))
    in_time = np.linspace(0, min(spec.window, moving.frames) - 1, POSES).astype(int)
    poses = corpus.positions[[take.start + frame for take, frame in zip(takes, frames, strict=True)]]
    motion = corpus.positions[moving.start + in_time]
    rows = {"y, down": poses, "one window": motion}
    if spec.rooted:
        poses = _facing(poses, skeleton, poses)
        motion = _facing(motion, skeleton, motion[:1])
        rows = {
            "front; z (m)": poses[..., [0, 2]],
            "facing left; z (m)": poses[..., [1, 2]],
            "one window": motion[..., [1, 2]],
        }
    figure = Figure(figsize=(17, 1 + 2.5 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), POSES, squeeze=False, sharex=True, sharey=True)
    for axes_row, (label, points) in zip(grid, rows.items(), strict=True):
        for axes, pose in zip(axes_row, points, strict=True):
            draw_pose(axes, pose, skeleton)
            axes.set(aspect="equal")
            axes.grid(alpha=0.2)
        axes_row[0].set_ylabel(label)
    for joint, point in enumerate(next(iter(rows.values()))[0]):
        grid[0, 0].annotate(str(joint), point, xytext=(3, 1), textcoords="offset points", fontsize=7)
    titles = [(take, frame) for take, frame in zip(takes, frames, strict=True)] + [(moving, frame) for frame in in_time]
    for axes, (take, frame) in zip([*grid[0], *grid[-1]], titles, strict=True):
        axes.set_title(f"{take.name[-30:]}\nframe {frame}", fontsize=8, parse_math=False)
    drawn = np.concatenate(list(rows.values())).reshape(-1, 2)
    (x, y) = (drawn.min(0) + drawn.max(0)) / 2
    reach = 0.55 * np.ptp(drawn, axis=0).max() or 1
    grid[0, 0].set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach)[:: 1 if spec.rooted else -1])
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


def _facing(poses: np.ndarray, skeleton: Skeleton, like: np.ndarray) -> np.ndarray:
    """Turn poses about z, so that the left side of `like` is towards x."""
    left, right = skeleton.across or (0, 0)
    across = like[:, left] - like[:, right]
    flat = (poses[..., 0] + 1j * poses[..., 1]) * np.exp(-1j * np.arctan2(across[:, 1], across[:, 0]))[:, None]
    return np.stack([flat.real, flat.imag, poses[..., 2]], axis=-1)
