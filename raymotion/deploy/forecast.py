"""What `predict` does: read a history, sample its futures, and write them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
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
from raymotion.nn.root_path import feet_of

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
    model: Model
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
        if observation and not options["rotations"]:
            futures = observation.with_own_proportions(futures)
        return cls(model, history, futures, coordinates, probabilities, observation, options)

    def about_the_path(self, is_bvh: bool) -> str:
        """Say what the root's path rests on, unless that is the fitted model."""
        if is_bvh and self.observation and self.observation.carrier is None:
            return "The clip stays in place, because its root has no position channels."
        if self.model.root_path or not self.model.spec.rooted or self.options["rotations"]:
            return ""
        if not feet_of(self.model.spec):
            return "The clip stays in place, because the model's corpus has no path of the root, and no ankles."
        return "The root follows the feet's contacts, because the model was saved without a path model."

    def save(self, out: Path, history: Path) -> list[Path]:
        """Write the format that the file's suffix names, and list the files. The file of the `history` stays."""
        if out.suffix.lower() == ".bvh":
            return self._save_as_bvh(out, history)
        futures = self.futures if self.options["rotations"] else self.coordinates.from_model(self.for_the_user)
        if out.suffix.lower() == ".npz":
            arrays = {"futures": futures, "probabilities": self.probabilities, "paths": self._paths()}
            save_arrays(arrays | self._about_the_clip(), out)
        else:
            save_array(futures, out)
        return [out]

    @cached_property
    def for_the_user(self) -> np.ndarray:
        """The futures, on the clip's own joints if it has other ones than the model."""
        if self.observation and self.observation.is_on_own_rig and not self.options["rotations"]:
            return self.observation.on_own_rig(self.futures)
        return self.futures

    def _paths(self) -> np.ndarray | None:
        """Give the root's places, in metres along the user's axes."""
        observation = self.observation
        if not self.model.spec.rooted or self.options["rotations"]:
            return None
        if observation:
            history = observation.in_the_world
        elif self.model.method.uses_rotations:
            history = self.model.positions(self.history).reshape(*self.history.shape[:-3], -1, *self.futures.shape[-2:])
        else:
            history = self.history[..., -self.model.spec.history :, :, :]
        is_own = observation and observation.is_on_own_rig
        futures = observation.joints.weights @ self.for_the_user if observation and is_own else self.futures
        if not futures.size:
            return futures[..., 0, :]
        return Coordinates(up=self.coordinates.up).from_model(self.model.paths(history, futures, **vars(METRES_Z_UP)))

    def _save_as_bvh(self, out: Path, history: Path) -> list[Path]:
        assert self.observation is not None
        model = self.model
        futures = self.futures
        if model.method.uses_rotations:  # Its own rotations have the bones' twist, which positions lack.
            futures = model.sample(self.history, **{**self.options, "rotations": True})
        if self.probabilities is not None:
            futures = futures[np.argsort(-self.probabilities, kind="stable")]
        return save_takes(self.observation.takes(futures), len(futures), out, history)

    def _about_the_clip(self) -> dict[str, np.ndarray]:
        if self.observation is None:
            return {}
        observation = self.observation
        root = observation.in_the_world[:, :1]
        history = observation.clip.positions - root if observation.is_on_own_rig else observation.positions
        return {
            "history": self.coordinates.from_model(history),
            "root": self.coordinates.from_model(root[-1, 0]),
            "units": np.array(self.coordinates.units),
            "up": np.array(self.coordinates.up),
            "joints": np.array(observation.skeleton.joints),
            "fps": np.array(self.model.spec.fps),
            "at": np.array(self.observation.clip.seconds),
        }


def _is_array(path: Path) -> bool:
    """An array may be saved under any name. A missing file is left to the array's reader to report."""
    if path.suffix.lower() in (".npy", "") or not path.is_file():
        return True
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"
