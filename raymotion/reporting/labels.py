"""Put each point's name where it covers least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

# These are in points.
SIZE = 8
MARKER = 4
"""Half a marker."""
NEAR = 8
"""A label's distance from its marker."""
FAR = (20, 34, 50)
"""Its distances with a leader line."""
_DIRECTIONS = ((0, -1), (1, 0), (0, 1), (-1, 0), (1, -1), (1, 1), (-1, -1), (-1, 1))


@dataclass(frozen=True)
class Label:
    text: str
    at: Sequence[float]
    colour: str
    optional: bool = False
    """Left out if there is no free place right beside its point."""


def place_labels(axes: Axes, labels: Sequence[Label], markers: Sequence[Sequence[float]]) -> None:
    """Put each label where it covers least.

    Earlier labels choose first. The figure must have been laid out.
    """
    pixels = axes.figure.dpi / 72
    centres = [axes.transData.transform(marker) for marker in markers]
    taken = [Bbox(np.array([centre, centre])).padded(MARKER * pixels) for centre in centres]
    taken += [text.get_window_extent() for text in axes.texts]
    for label in labels:
        probe = axes.text(0, 0, label.text, size=SIZE)
        half = np.divide(probe.get_window_extent().size, 2)
        centre = axes.transData.transform(label.at)
        probe.remove()
        options = []
        gaps = (NEAR,) if label.optional else (NEAR, *FAR)
        for gap in gaps:
            for direction in _DIRECTIONS:
                shift = np.multiply(direction, gap * pixels / np.hypot(*direction) + half)
                box = Bbox(centre + shift + np.array([-half, half]))
                outside = not all(axes.bbox.contains(*corner) for corner in box.get_points())
                options.append((outside * len(taken) + box.count_overlaps(taken), gap, shift / pixels, box))
        covered, gap, offset, box = min(options, key=lambda option: option[0])
        if covered and label.optional:
            continue
        taken.append(box.padded(pixels))
        axes.annotate(
            label.text,
            (label.at[0], label.at[1]),
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            color=label.colour,
            size=SIZE,
            arrowprops=None if gap == NEAR else {"arrowstyle": "-", "linewidth": 0.5, "color": label.colour},
            zorder=10,
            in_layout=False,
        )
