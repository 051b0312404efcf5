"""How large a corpus's motions are beside HumanEva-I's, whose length scales it borrows."""

import numpy as np

from raymotion.data.corpus import Corpus, Scales
from raymotion.data.mapped import streamed
from raymotion.data.windows import index_windows

WINDOWS_MEASURED = 512
HUMANEVA_SIZES = {"lower": 48.59, "upper": 81.15, "motion": 4.454, "pose": 1.879}
"""What `sizes` gives for HumanEva-I."""


def sizes(corpus: Corpus) -> dict[str, float]:
    """Means over training windows: of how far the future strays from the last observed pose, and of a pose's norm."""
    spec = corpus.spec
    starts = index_windows(corpus, "train", stride=1).start
    if not len(starts):
        return {}
    chosen = starts[np.linspace(0, len(starts) - 1, WINDOWS_MEASURED).astype(int)]
    parts = streamed(np.array_split(chosen + spec.history - 1, 16))
    clips = np.concatenate([corpus.clips(part, spec.horizon + 1) for part in parts], dtype=np.float64)
    strays = clips[:, 1:] - clips[:, :1]
    found = {"motion": np.sqrt(np.square(strays).sum((1, 2, 3))), "pose": np.sqrt(np.square(clips[:, 0]).sum((1, 2)))}
    for half in spec.skeleton.parts.keys() & {"lower", "upper"}:
        found[half] = np.abs(strays[:, :, list(spec.skeleton.parts[half])]).sum((1, 2, 3))
    return {name: float(values.mean()) for name, values in found.items()}


def measure_scales(corpus: Corpus) -> Scales:
    # Three digits keep recipes readable. The floor keeps a part that never moves from getting a scale of zero.
    ratios = {name: max(size / HUMANEVA_SIZES[name], 0.01) for name, size in sizes(corpus).items()}
    return Scales(**{name: float(f"{ratio:.3g}") for name, ratio in ratios.items()})
