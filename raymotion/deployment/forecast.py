"""What `predict` does: read a history, sample its futures, and write them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.datasets.arrays import open_array, save_array, save_arrays
from raymotion.deployment.bvh_files import save_takes
from raymotion.deployment.clip import read_clip
from raymotion.deployment.observation import Observation
from raymotion.errors import InputError
from raymotion.methods.model import Model
from raymotion.methods.sampling import gives_probabilities

logger = logging.getLogger(__name__)
FAR_ROOT = 0.01
"""In metres."""


def read_history(
    model: Model, path: Path, at: float | None, skeleton: Path | None, options: Mapping[str, Any], for_bvh: bool
) -> np.ndarray | Observation:
    """Read a clip, or an array that is in the model's own form already."""
    if for_bvh and not model.spec.rooted:
        raise InputError("This model predicts 2D joints, which BVH cannot hold. Write a .npy or a .npz file.")
    is_described = at is not None or skeleton or options
    if _is_array(path) and not (is_described or for_bvh):
        history = open_array(path)
        is_placed = history.shape[-1:] == (3,) and history.ndim > 2 and (abs(history[..., 0, :]) > FAR_ROOT).any()
        if is_placed and model.spec.rooted:
            logger.warning(
                "The futures are relative to the root. Add the history's last root to them, or write a .bvh."
            )
        return history
    clip = read_clip(path, model.spec, at, skeleton, options)
    observation = Observation.of(model, clip, str(path), may_rescale="units" not in options)
    for note in observation.clip.notes:
        logger.warning("%s: %s", path, note)
    return observation


@dataclass(frozen=True)
class Forecast:
    history: np.ndarray
    """As the model took it."""
    futures: np.ndarray
    probabilities: np.ndarray | None
    observation: Observation | None
    options: Mapping[str, Any]

    @classmethod
    def make(cls, model: Model, observed: np.ndarray | Observation, options: Mapping[str, Any]) -> "Forecast":
        """Sample with the `options` of `Model.sample`."""
        observation = observed if isinstance(observed, Observation) else None
        history = observed.history if isinstance(observed, Observation) else observed
        is_controlled = options["fix"] is not None or options["reference"] is not None
        has_probabilities = gives_probabilities(model.method) and bool(model.method.recipe.draws or not is_controlled)
        sampled = model.sample(history, **options, probabilities=has_probabilities)
        futures, probabilities = sampled if has_probabilities else (sampled, None)
        if observation:
            futures = observation.with_own_proportions(futures)
        return cls(history, futures, probabilities, observation, options)

    def save(self, out: Path) -> list[Path]:
        """Write the format that the file's suffix names, and list the files."""
        if out.suffix.lower() == ".bvh":
            return self._save_as_bvh(out)
        if out.suffix.lower() == ".npz":
            save_arrays({"futures": self.futures, "probabilities": self.probabilities} | self._about_the_clip(), out)
        else:
            save_array(self.futures, out)
        return [out]

    def _save_as_bvh(self, out: Path) -> list[Path]:
        assert self.observation is not None
        model = self.observation.model
        futures = self.futures
        if model.method.uses_rotations:  # Its own rotations have the bones' twist, which positions lack.
            futures = model.sample(self.history, **{**self.options, "rotations": True})
        if self.probabilities is not None:
            futures = futures[np.argsort(-self.probabilities, kind="stable")]
        return save_takes(self.observation.takes(futures), len(futures), out)

    def _about_the_clip(self) -> dict[str, np.ndarray]:
        if self.observation is None:
            return {}
        spec = self.observation.model.spec
        return {
            "history": self.observation.positions,
            "root": self.observation.root,
            "joints": np.array(spec.skeleton.joints),
            "fps": np.array(spec.fps),
            "at": np.array(self.observation.clip.seconds),
        }


def _is_array(path: Path) -> bool:
    """An array may be saved under any name. A missing file is left to the array's reader to report."""
    if path.suffix.lower() in (".npy", "") or not path.is_file():
        return True
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"
