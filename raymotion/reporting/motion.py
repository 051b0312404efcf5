"""Sampled futures as a strip of end poses, a GIF or an MP4. All draw any skeleton, in 3D or 2D."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib import font_manager
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from raymotion.data.skeleton import Skeleton
from raymotion.errors import InputError
from raymotion.methods.model import Model
from raymotion.reporting.figures import plain, save_figure
from raymotion.reporting.poses import SIDE_COLOURS, hips_of, sides_of
from raymotion.results.point import with_notes
from raymotion.storage.files import atomic
from raymotion.storage.outputs import output_file

MOST_HISTORIES = 4
MOST_FUTURES = 10
TURN = math.radians(50)
"""Away from the body's front, so that both a step and a sideways reach show."""
OBSERVED = "#9a9a9a"
_GIF_FPS = 25
_VIDEO_FPS = 30
_CELL = 200
_HEADER = 44
_OVERSAMPLING = 2


Captions = Sequence[Sequence[str]]
"""For each history, a few words under each of its futures."""


def as_percent(probability: float) -> str:
    return "<1%" if probability < 0.005 else f"{probability:.0%}"


def on_screen(history: np.ndarray, motions: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """`motions [N, ..., J, D]` as `[N, ..., J, 2]`, with each history's motions centred and about 1 tall."""
    views = []
    for past, motion in zip(history, motions, strict=True):
        if past.shape[-1] == 2:
            camera = np.diag([1.0, -1.0])
        else:
            hips = np.subtract(*past[-1, hips_of(skeleton)])
            angle = math.atan2(hips[1], hips[0]) + TURN
            camera = np.array([[math.cos(angle), 0], [math.sin(angle), 0], [0, 1]])
        # In an image the body also travels, so the frame has to hold all of that.
        seen = ((past if past.shape[-1] == 3 else motion) @ camera).reshape(-1, 2)
        bones = np.linalg.norm(past[-1, 1:] - past[-1, list(skeleton.parents[1:])], axis=-1)
        # A body that crouches now may stand up later.
        size = max(np.ptp(seen, axis=0).max(), 0.36 * bones.sum() if past.shape[-1] == 3 else 0, 1e-6)
        views.append((motion @ camera - (seen.min(0) + seen.max(0)) / 2) / size)
    return np.array(views)


def bone_lines(pose: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    return np.stack([pose[1:], pose[list(skeleton.parents[1:])]], axis=1)


def save_strip(
    history: np.ndarray,
    futures: np.ndarray,
    skeleton: Skeleton,
    title: str,
    path: Path,
    truth: np.ndarray | None = None,
    captions: Captions = (),
) -> Path:
    """A row for each of `history [N, H, J, D]`: its last pose, then the end of the truth and of `futures [N, K, …]`."""
    history = history[:MOST_HISTORIES]
    ends = futures[:MOST_HISTORIES, :MOST_FUTURES, -1]
    known = {"start": history[:, -1:]} | ({} if truth is None else {"true end": truth[:MOST_HISTORIES, -1:]})
    poses = on_screen(history, np.concatenate([*known.values(), ends], axis=1), skeleton)
    rows, columns = poses.shape[:2]
    across = 0.95
    down = 1.45 if captions else 1.3
    figure = Figure(figsize=(max(6, 1.15 * across * columns), 0.6 + 1.15 * down * rows), layout="constrained")
    axes = figure.subplots()
    colours = [SIDE_COLOURS[side] for side in sides_of(skeleton)[1:]]
    for row, column in np.ndindex(rows, columns):
        bones = bone_lines(poses[row, column] + (across * column, -down * row), skeleton)
        axes.add_collection(
            LineCollection(list(bones), colors=colours if column else OBSERVED, linewidths=1.8, capstyle="round")
        )
    for column, heading in enumerate([*known, *(f"sample {k + 1}" for k in range(ends.shape[1]))]):
        axes.text(across * column, 0.72, heading, ha="center", size=8)
    for row, own in enumerate(captions[:rows]):
        for column, caption in enumerate(own[: ends.shape[1]], start=len(known)):
            axes.text(across * column, -down * row - 0.68, caption, ha="center", size=8, color="#555555")
    axes.axvline(across * (len(known) - 0.5), color="#cccccc", linewidth=0.8)
    axes.set(xlim=(-0.6, across * (columns - 1) + 0.6), ylim=(-down * (rows - 1) - 0.75, 0.88), aspect="equal")
    axes.set_axis_off()
    figure.suptitle(plain(title), size=9)
    return save_figure(figure, path, dpi=130)


def save_gif(
    history: np.ndarray,
    futures: np.ndarray,
    skeleton: Skeleton,
    fps: float,
    title: str,
    path: Path,
    captions: Captions = (),
) -> Path:
    """Save the animation as a GIF that loops."""
    rate = min(fps, _GIF_FPS)
    frames = _animation(history, futures, skeleton, fps, rate, title, captions)
    pictures = [picture.quantize(64, Image.Quantize.FASTOCTREE) for picture in frames]
    durations = [round(1000 / rate)] * (len(pictures) - 1) + [800]
    with atomic(path) as scratch:
        pictures[0].save(scratch, "GIF", save_all=True, append_images=pictures[1:], duration=durations, loop=0)
    return path


def save_mp4(
    history: np.ndarray,
    futures: np.ndarray,
    skeleton: Skeleton,
    fps: float,
    title: str,
    path: Path,
    captions: Captions = (),
) -> Path:
    """Save the animation as H.264, with a rest at its end."""
    import av

    pictures = list(_animation(history, futures, skeleton, fps, _VIDEO_FPS, title, captions))
    with atomic(path) as scratch, av.open(str(scratch), "w", format="mp4") as video:
        stream = video.add_stream("h264", _VIDEO_FPS)
        stream.width, stream.height = pictures[0].size
        stream.pix_fmt = "yuv420p"
        for picture in pictures + pictures[-1:] * (_VIDEO_FPS // 2):
            video.mux(stream.encode(av.VideoFrame.from_image(picture)))
        video.mux(stream.encode(None))
    return path


def _animation(
    history: np.ndarray,
    futures: np.ndarray,
    skeleton: Skeleton,
    fps: float,
    rate: float,
    title: str,
    captions: Captions,
) -> Iterator[Image.Image]:
    """Draw the history in grey, then its futures side by side, at `rate` pictures a second. One fills two rows."""
    history = history[:MOST_HISTORIES]
    futures = futures[:MOST_HISTORIES, : MOST_FUTURES // min(2, len(history))]
    whole = np.concatenate([np.repeat(history[:, None], futures.shape[1], axis=1), futures], axis=2)
    motions = on_screen(history, whole, skeleton).reshape(-1, *whole.shape[2:4], 2)
    columns = min(futures.shape[1], MOST_FUTURES // 2)
    cell = _CELL * _OVERSAMPLING
    header = _HEADER * _OVERSAMPLING
    size = max(3, columns) * cell, header + math.ceil(len(motions) / columns) * cell
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 13 * _OVERSAMPLING)
    colours = [SIDE_COLOURS[side] for side in sides_of(skeleton)[1:]]
    cell_captions = [caption for own in captions[: len(history)] for caption in own[: futures.shape[1]]]
    for frame in np.linspace(0, whole.shape[2] - 1, math.ceil(whole.shape[2] * rate / fps)).round().astype(int):
        picture = Image.new("RGB", size, "white")
        ahead = (frame + 1 - history.shape[1]) / fps
        pen = ImageDraw.Draw(picture)
        pen.text((16, 8), f"{title}\n{f'predicted, +{ahead:.1f} s' if ahead > 0 else 'observed'}", "#222222", font)
        for index, pose in enumerate(motions[:, frame]):
            centre = cell * (index % columns + 0.5), header + cell * (index // columns + 0.5)
            points = pose.clip(-9, 9) * (0.72 * cell, -0.72 * cell) + centre
            if cell_captions:
                pen.text((centre[0], centre[1] + 0.44 * cell), cell_captions[index], "#555555", font, anchor="mm")
            for bone, colour in zip(bone_lines(points, skeleton), colours, strict=True):
                pen.line(bone.ravel().tolist(), colour if ahead > 0 else OBSERVED, 3 * _OVERSAMPLING)
        yield picture.reduce(_OVERSAMPLING)


def draw_prediction(
    model: Model,
    history: np.ndarray,
    futures: np.ndarray,
    probabilities: np.ndarray | None,
    gif: Path | None,
    strip: Path | None,
) -> None:
    """Save the GIF and the strip. The arrays are as `Model.sample` takes and gives them."""
    past = model.positions(history)
    spec = model.spec
    origin = model.provenance
    futures = futures.reshape(-1, *futures.shape[-4:])
    title = f"{with_notes(model.name, *model.method.recipe.departures)} on {origin.data}"
    title += " (synthetic data)" if origin.synthetic else ""
    if not len(past):
        raise InputError("The history holds no window to draw. Leave out --gif and --strip.")
    captions: Captions = ()
    if probabilities is not None and futures.shape[1] > 1:
        probabilities = probabilities.reshape(futures.shape[:2])[:MOST_HISTORIES]
        likeliest = np.argsort(-probabilities, kind="stable")[:, :MOST_FUTURES]
        rows = np.arange(len(likeliest))[:, None]
        futures = futures[rows, likeliest]
        captions = [[as_percent(chance) for chance in own] for own in probabilities[rows, likeliest]]
    if gif:
        with output_file(gif) as scratch:
            save_gif(past, futures, spec.skeleton, spec.fps, title, scratch, captions)
    if strip:
        with output_file(strip) as scratch:
            save_strip(past, futures, spec.skeleton, title, scratch, captions=captions)
