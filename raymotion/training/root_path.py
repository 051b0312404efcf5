"""Fit the model of the root's path, once for each corpus."""

import numpy as np
import torch
from safetensors.torch import load, save

from raymotion.data.corpus import Corpus
from raymotion.data.windows import index_windows
from raymotion.methods.model import tensors_of
from raymotion.nn.root_path import RootPath, unfitted_root_path
from raymotion.storage import Folder

VERSION = 1
"""Raise it when the same corpus should give other weights."""
MOST_STEPS = 1500
CLIPS = 12
CLIP_SECONDS = 0.7
LEARNING_RATE = 3e-3
FREE_COST = 0.3
"""Of velocity that no foot explains. Predicted poses are rough, and such velocity is what makes their feet slide."""
FASTEST = 15.0
"""In metres a second. A root that goes faster was tracked wrongly."""


def root_path_of(corpus: Corpus, cache: Folder) -> RootPath | None:
    """Load or fit the corpus's model, on its training split. None if it has no path."""
    frames = min(corpus.spec.window, max(3, round(CLIP_SECONDS * corpus.spec.fps)))
    starts = index_windows(corpus, "train", frames).start
    if corpus.root is None or not len(starts):
        return None
    model = unfitted_root_path(corpus.spec)
    name = f"root-path-{VERSION}-{corpus.fingerprint}-{corpus.root_fingerprint}.safetensors"
    if cache.has(name):
        model.load_state_dict(load(cache.read(name)))
    else:
        _fit(model, corpus, starts, frames)
        cache.write(name, save(tensors_of(model)))
    return model.requires_grad_(False)


@torch.enable_grad()
def _fit(model: RootPath, corpus: Corpus, starts: np.ndarray, frames: int) -> None:
    steps = min(MOST_STEPS, 50 + len(starts) // 10)
    optimizer = torch.optim.AdamW(model.parameters(), LEARNING_RATE, weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, LEARNING_RATE, total_steps=steps)
    for chosen in np.random.default_rng(0).choice(starts, (steps, CLIPS)):
        path = torch.from_numpy(corpus.paths(chosen, frames))
        velocities, heights, free = model.motion(torch.from_numpy(corpus.clips(chosen, frames)))
        true = path.diff(dim=1)[..., :2] * corpus.spec.fps
        # A take that was centred says nothing about travel.
        counts = (true.norm(dim=-1) < FASTEST) & true.flatten(1).any(1, keepdim=True)
        misses = (velocities - true).norm(dim=-1) + FREE_COST * free.norm(dim=-1)
        # The floor's level is unknown, so only the changes of height count.
        gaps = heights - path[..., 2]
        loss = (counts * misses).mean() + 5 * (gaps - gaps.mean(1, keepdim=True)).abs().clamp(max=1).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
