"""What `predict` does: read a history, sample its futures, and write them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.datasets.arrays import open_array, save_array, save_arrays
from raymotion.datasets.description import find_description
from raymotion.deploy.bvh import save_takes
from raymotion.deploy.clip import read_clip
from raymotion.deploy.observation import Observation
from raymotion.errors import InputError
from raymotion.methods.coordinates import METRES_Z_UP, Coordinates
from raymotion.methods.model import Model
from raymotion.methods.sampling import gives_probabilities

logger = logging.getLogger(__name__)


def read_history(
    model: Model, path: Path, at: float | None, skeleton: Path | None, options: Mapping[str, Any], for_bvh: bool
) -> tuple[np.ndarray | Observation, Coordinates]:
    """Read a clip, or an array on the model's joints, into the model's units and axes. Also gives the file's own."""
    if for_bvh and not model.spec.rooted:
        raise InputError("This model predicts 2D joints, which BVH cannot hold. Write a .npy or a .npz file.")
    if _is_array(path) and not (at is not None or skeleton or for_bvh):
        history = open_array(path)
        is_take = history.ndim < 4 and not model.method.uses_rotations and (options or find_description(path))
        if not is_take:
            coordinates = model.coordinates(history, **options)
            return coordinates.to_model(history), coordinates
    clip = read_clip(path, model.spec, at, skeleton, options)
    observation = Observation.of(model, clip, str(path), may_rescale="units" not in options)
    for note in observation.clip.notes:
        logger.warning("%s: %s", path, note)
    return observation, Coordinates(observation.clip.units, observation.clip.up)


@dataclass(frozen=True)
class Forecast:
    history: np.ndarray
    futures: np.ndarray
    """Both are in the model's units and axes."""
    coordinates: Coordinates
    """The user's, in which they are saved."""
    probabilities: np.ndarray | None
    observation: Observation | None
    options: Mapping[str, Any]

    @classmethod
    def make(
        cls, model: Model, observed: np.ndarray | Observation, coordinates: Coordinates, options: Mapping[str, Any]
    ) -> "Forecast":
        """Sample with the `options` of `Model.sample`."""
        observation = observed if isinstance(observed, Observation) else None
        history = observed.history if isinstance(observed, Observation) else observed
        options = {**options, **vars(METRES_Z_UP)}
        if options["reference"] is not None and not model.method.uses_rotations:
            options["reference"] = coordinates.to_model(options["reference"])
        is_controlled = options["fix"] is not None or options["reference"] is not None
        has_probabilities = gives_probabilities(model.method) and bool(model.method.recipe.draws or not is_controlled)
        sampled = model.sample(history, **options, probabilities=has_probabilities)
        futures, probabilities = sampled if has_probabilities else (sampled, None)
        if observation:
            futures = observation.with_own_proportions(futures)
        return cls(history, futures, coordinates, probabilities, observation, options)

    def save(self, out: Path, history: Path) -> list[Path]:
        """Write the format that the file's suffix names, and list the files. The file of the `history` stays."""
        if out.suffix.lower() == ".bvh":
            return self._save_as_bvh(out, history)
        futures = self.futures if self.options["rotations"] else self.coordinates.from_model(self.futures)
        if out.suffix.lower() == ".npz":
            save_arrays({"futures": futures, "probabilities": self.probabilities} | self._about_the_clip(), out)
        else:
            save_array(futures, out)
        return [out]

    def _save_as_bvh(self, out: Path, history: Path) -> list[Path]:
        assert self.observation is not None
        model = self.observation.model
        futures = self.futures
        if model.method.uses_rotations:  # Its own rotations have the bones' twist, which positions lack.
            futures = model.sample(self.history, **{**self.options, "rotations": True})
        if self.probabilities is not None:
            futures = futures[np.argsort(-self.probabilities, kind="stable")]
        return save_takes(self.observation.takes(futures), len(futures), out, history)

    def _about_the_clip(self) -> dict[str, np.ndarray]:
        if self.observation is None:
            return {}
        spec = self.observation.model.spec
        return {
            "history": self.coordinates.from_model(self.observation.positions),
            "root": self.coordinates.from_model(self.observation.root),
            "units": np.array(self.coordinates.units),
            "up": np.array(self.coordinates.up),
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
