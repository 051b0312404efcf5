"""How large motions are: a corpus's beside HumanEva-I's, whose length scales it borrows, and a history's bones."""

from collections.abc import Sequence

import numpy as np

from raymotion.data.corpus import Corpus, MotionSpec, Scales
from raymotion.data.mapped import streamed
from raymotion.data.windows import index_windows

WINDOWS_MEASURED = 512
LARGEST_BODY = 1.5
MOST_DISPROPORTION = 0.25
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


def unlike_bones(poses: np.ndarray, spec: MotionSpec, known: Sequence[float]) -> str:
    """How the bones of `poses [N, J, 3]` differ from the `known` lengths by more than people do. Usually nothing."""
    lengths = spec.skeleton.bones(poses.astype(np.float64))[1]
    if known:
        ratios = lengths.sum(1) / sum(known)
    elif spec.rooted:  # Only the size of a pose is known, which varies more.
        ratios = np.linalg.norm(poses, axis=(1, 2)) / (spec.scales.pose * HUMANEVA_SIZES["pose"])
    else:
        return ""
    limit = LARGEST_BODY if known and spec.rooted else LARGEST_BODY**2
    far = (ratios > limit) | (ratios < 1 / limit)
    if far.any():
        size = np.median(ratios[far])
        units = "metres" if spec.rooted else "the units of the training data"
        return f"in {far.sum()} of {len(far)} windows the bones are {size:.3g} times the model's. Give it in {units}."
    if not (known and spec.rooted):
        return ""
    gap = np.median(abs(lengths / ratios[:, None] - known).sum(1)) / sum(known)
    if gap > MOST_DISPROPORTION:
        return f"the bones' proportions are {gap:.0%} off the model's. Check the order of the joints with `data info`."
    return ""
