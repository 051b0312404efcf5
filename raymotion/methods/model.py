"""A trained method, and its folder: `model.json` and `weights.safetensors`."""

import copy
import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from pydantic import Field
from safetensors import SafetensorError
from safetensors.torch import load_file, save
from torch import Tensor, nn

from raymotion.data.corpus import Corpus, MotionSpec, Split
from raymotion.data.overlap import frame_hashes
from raymotion.data.rig import continuous
from raymotion.errors import InputError, summary
from raymotion.limits import MOST_FRAMES, MOST_SAMPLES, require_at_most, require_memory
from raymotion.methods.base import Method
from raymotion.methods.building import build_method, require_independent_samples
from raymotion.methods.coordinates import METRES_Z_UP, Coordinates, UnlikeBodyError, coordinates_of
from raymotion.methods.registry import method_class
from raymotion.methods.rollout import rolled_out
from raymotion.methods.sampling import FUTURES_AT_ONCE, Sampled, gives_probabilities, has_own_horizon, sample
from raymotion.nn.geometry import positions_of
from raymotion.nn.root_path import RootPath, unfitted_root_path
from raymotion.provenance.code import Code
from raymotion.runtime.devices import default_device
from raymotion.runtime.seeds import checked_seed, seeded
from raymotion.settings import Settings
from raymotion.storage import Folder
from raymotion.storage.formats import MODEL
from raymotion.storage.run_folder import MODEL_FILE, PATH_WEIGHTS, WEIGHTS
from raymotion.version import __version__

logger = logging.getLogger(__name__)


class Provenance(Settings):
    """What a model was trained on."""

    data: str
    fingerprint: str
    synthetic: bool
    split: Split
    seed: int
    raymotion: str = __version__
    bone_lengths: tuple[float, ...] = ()
    """The means, if they are known."""
    bone_directions: tuple[tuple[float, float, float], ...] = ()
    """The means in the body's own axes, if they are known. They tell how another rig's trunk differs."""
    frames: str = ""
    """Hashes of some training frames, to recognise them in a test split."""
    code: Code | None = None
    """What trained it, if that is known."""
    notes: tuple[str, ...] = ()
    """What its scores must say of its training, such as the weights that it started from."""
    steered_weights: dict[str, float] = Field(default={})
    """The loss weights at which a steered run ended."""
    diversity: float | None = None
    """The setting in its range that reaches its recipe's `min_apd`."""

    @classmethod
    def of(cls, corpus: Corpus, split: Split, seed: int, code: Code | None = None) -> Self:
        poses = corpus.poses(split, 5000)
        _, lengths = corpus.spec.skeleton.bones(poses)
        directions = corpus.spec.skeleton.bones_in_body_axes(poses).mean(0) if corpus.spec.has_heading else np.empty(0)
        return cls(
            data=corpus.name,
            fingerprint=corpus.fingerprint,
            synthetic=corpus.synthetic,
            split=split,
            seed=seed,
            bone_lengths=tuple(lengths.mean(0).tolist()),
            bone_directions=directions.round(4).tolist(),
            frames=frame_hashes(corpus, split),
            code=code,
        )


@dataclass(frozen=True)
class Model:
    name: str
    method: Method[Any]
    provenance: Provenance
    device: torch.device
    folder: Path | None = None
    """Where it was loaded from."""
    root_path: RootPath | None = None
    """Fitted to its corpus, if that has a path."""

    @property
    def spec(self) -> MotionSpec:
        return self.method.spec

    def sample(
        self,
        history: ArrayLike,
        k: int = 50,
        seed: int = 0,
        fix: str | None = None,
        *,
        reference: ArrayLike | None = None,
        horizon: int | None = None,
        mode: bool = False,
        rotations: bool = False,
        diversity: float | None = None,
        draws: int | None = None,
        probabilities: bool = False,
        units: str | float | None = None,
        up: str | None = None,
    ) -> Any:
        """Predict futures. Not every method has every option.

        Args:
            history: `[N, H, J, 3]`, with the root as joint 0. A longer one is cut to its last H frames, and
                one without the N axis gives futures without it. A model of rotations takes quaternions `[N, H, R, 4]`.
            k, seed: Futures per history, and the seed of their noise.
            fix: A body part whose motion a history's futures share, such as `legs`.
            reference: Futures `[N, T, J, 3]` whose motion of that part they follow, in the same units and axes.
            horizon: Frames to predict, in place of T. Beyond T, the model goes on from its own futures.
            mode: Give the single likeliest future.
            rotations: Give quaternions, from a model of them.
            diversity: The setting in the model's `diversity_range`, from 0 to 1 on a log scale. The default is the
                one that reaches its `min_apd`, or else 0.5.
            draws: Draw this many futures, and reduce them to k by k-means. The clusters' shares are the probabilities.
            probabilities: Also give each future's chance of being the nearest to the truth.
            units, up: The history's unit, such as `mm`, and its up axis. The default is to tell them from the body.

        Returns:
            An array of root-relative futures, `[N, k, T, J, 3]`, in the history's units and axes. With
            `probabilities`, that and an array `[N, k]`.

        Example:
            >>> model.sample(history, k=10, fix="legs").shape
        """
        if k < 1 or (horizon is not None and horizon < 1):
            raise InputError("--samples and --horizon must be at least 1.")
        require_at_most("--samples", k, MOST_SAMPLES)
        require_at_most("--horizon", horizon, MOST_FRAMES)
        is_controlled = fix is not None or reference is not None
        if [is_controlled, horizon is not None, mode].count(True) > 1:
            raise InputError("--horizon, --mode and control by --fix or --reference do not combine. Choose one.")
        k = 1 if mode else k
        method = self.with_draws(draws).method
        spec = self.spec
        if probabilities and not gives_probabilities(method):
            fix_it = "Give draws=500 to cluster many futures, or use" if method.independent_samples else "Use"
            raise InputError(f"This {self.name} model gives no probabilities. {fix_it} a newly trained anchors model.")
        if rotations and not method.uses_rotations:
            raise InputError("This model predicts positions. Leave out --rotations.")
        rig = spec.rig if method.uses_rotations and not rotations else None
        histories = self._checked(history, "history", slice(-self.spec.history, None), self.spec.history)
        try:
            coordinates = self._coordinates(histories, units, up)
        except UnlikeBodyError as error:  # Programs try a model out on zeros or on noise.
            logger.warning(f"The futures are likely wrong. {error}")
            coordinates = METRES_Z_UP
        histories = torch.from_numpy(coordinates.to_model(histories.numpy()))
        references = None
        if reference is not None:
            references = self._checked(reference, "reference", slice(self.spec.horizon), self.spec.horizon)
            references = torch.from_numpy(coordinates.to_model(references.numpy()))
            if len(references) != len(histories):
                raise InputError(f"Expected a reference for each of {len(histories)} histories, not {len(references)}.")

        def draw(rows: slice) -> Sampled:
            followed = None if references is None else references[rows].to(self.device)
            if horizon and horizon > spec.horizon and not has_own_horizon(method):
                return rolled_out(method, histories[rows].to(self.device), k, horizon, diversity)
            options: dict[str, Any] = {"diversity": diversity, "fix": fix, "horizon": horizon, "mode": mode}
            return sample(method, histories[rows].to(self.device), k, reference=followed, **options)

        pose = (spec.joints, 3) if rig else histories.shape[2:]
        shape = (len(histories), k, horizon or self.spec.horizon, *pose)
        fix_size = "Give fewer histories at a time, or lower --samples."
        require_memory(4 * math.prod(shape), f"Futures of shape {shape}", fix_size)
        futures = np.empty(shape, dtype=np.float32)
        chances = np.ones(shape[:2], dtype=np.float32)
        size = max(1, FUTURES_AT_ONCE // k)
        with torch.no_grad(), seeded(checked_seed(seed), self.device):
            for start in range(0, len(histories), size):
                rows = slice(start, start + size)
                drawn, own_chances = draw(rows)
                futures[rows] = coordinates.from_model((positions_of(drawn, rig) if rig else drawn).cpu().numpy())
                if own_chances is not None:
                    chances[rows] = own_chances.cpu().numpy()
                elif probabilities and not mode:
                    raise InputError("This model gives no probabilities with --fix, --reference or --horizon.")
        if np.ndim(history) == 3:
            futures = futures[0]
            chances = chances[0]
        return (futures, chances) if probabilities else futures

    def paths(
        self, history: ArrayLike, futures: ArrayLike, *, units: str | float | None = None, up: str | None = None
    ) -> np.ndarray:
        """Say where the root goes in each future. It goes on from where the history ended, at its speed and height.

        Args:
            history: Positions `[N, H, J, 3]` in the world. A centred one gives paths from the origin.
            futures: `[N, k, T, J, 3]`, as `sample` gave them for it. Both may lack the N axis.
            units, up: As in `sample`.

        Returns:
            An array `[N, k, T, 3]`, in the history's units and axes.

        Example:
            >>> in_the_world = futures + model.paths(history, futures)[..., None, :]
        """
        spec = self.spec
        past, ahead = (np.asarray(each, np.float64) for each in (history, futures))
        is_motion = past.ndim in (3, 4) and past.size and past.shape[-2:] == (spec.joints, 3)
        if not (is_motion and ahead.shape[:-4] + ahead.shape[-2:] == past.shape[:-3] + past.shape[-2:]):
            raise InputError(
                f"Paths need a history [N, H, {spec.joints}, 3] of 3D positions, and its futures [N, k, T, "
                f"{spec.joints}, 3]. These are {past.shape} and {ahead.shape}."
            )
        shape = (*ahead.shape[:-2], 3)
        past, ahead = past.reshape(-1, *past.shape[-3:]), ahead.reshape(-1, *ahead.shape[-4:])
        poses = past - past[:, :, :1]
        found = coordinates_of(poses[:, -1], spec, self.provenance.bone_lengths, units, up)
        end = past[:, -1:, 0]  # Far from the origin, 32 bits are too few for a step.
        given = [torch.from_numpy(found.to_model(each)).float() for each in (poses, ahead, past[:, :, 0] - end)]
        size = max(1, FUTURES_AT_ONCE * spec.horizon // math.prod(ahead.shape[1:3]))
        network = self.path_network
        with torch.no_grad():
            paths = torch.cat([network(*part) for part in zip(*(each.split(size) for each in given), strict=True)])
        return np.asarray(found.from_model(paths.numpy()) + end[:, None], np.float32).reshape(shape)

    @property
    def path_network(self) -> RootPath:
        """The fitted one, or else one that goes by the feet's contacts alone."""
        return self.root_path or unfitted_root_path(self.spec)

    def with_draws(self, draws: int | None) -> "Model":
        """Give the same model, sampled by drawing this many futures and clustering them. None changes nothing."""
        if draws is None:
            return self
        method = copy.copy(self.method)
        method.recipe = method.recipe.replace({"draws": draws}, "--draws")
        require_independent_samples(self.name, method)
        return replace(self, method=method)

    def coordinates(self, history: ArrayLike, units: str | float | None = None, up: str | None = None) -> Coordinates:
        """Give the units and the up axis of `history`, from the body where they are not given."""
        observed = self._checked(history, "history", slice(-self.spec.history, None), self.spec.history)
        return self._coordinates(observed, units, up)

    def positions(self, history: ArrayLike) -> np.ndarray:
        """`[N, H, J, 3]`: the frames of `history` that the model reads, as root-relative positions."""
        observed = self._checked(history, "history", slice(-self.spec.history, None), self.spec.history)
        rig = self.spec.rig if self.method.uses_rotations else None
        return (positions_of(observed, rig) if rig else observed).numpy()

    def _checked(self, given: ArrayLike, kind: str, kept: slice, frames: int) -> Tensor:
        motion = np.asarray(given)
        spec = self.spec
        rig = spec.rig if self.method.uses_rotations else None
        joints, size = (len(rig.joints), 4) if rig else (spec.joints, spec.dims)
        if motion.ndim not in (3, 4) or motion.shape[-2:] != (joints, size) or motion.shape[-3] < frames:
            what = "quaternions, as `data windows` writes them," if rig else "joints"
            raise InputError(
                f"The {kind} has shape {motion.shape}. Expected [N, {frames}, {joints}, {size}]: at least {frames} "
                f"frames of the {joints} {what} of the {spec.skeleton.name} skeleton, root included."
            )
        motion = motion.reshape(-1, *motion.shape[-3:])[:, kept].copy()
        if motion.dtype.kind not in "fiu" or not np.isfinite(motion).all():
            raise InputError(f"The {kind} holds NaN, infinity or something other than numbers. Expected finite ones.")
        motion = motion.astype(np.float32)
        if rig:
            return (
                torch.from_numpy(continuous(motion.swapaxes(0, 1).reshape(frames, -1, 4)))
                .unflatten(1, (-1, joints))
                .transpose(0, 1)
            )
        return torch.from_numpy(motion - motion[:, :, :1] if spec.rooted else motion)

    def _coordinates(self, motions: Tensor, units: str | float | None, up: str | None) -> Coordinates:
        if self.method.uses_rotations:
            return METRES_Z_UP
        found = coordinates_of(motions[:, -1].numpy(), self.spec, self.provenance.bone_lengths, units, up)
        if (units is None and found.units != 1) or (up is None and found.up != "z"):
            logger.warning(f"The history was taken to be in {found.describe()}. --units and --up change that.")
        return found


def tensors_of(module: nn.Module) -> dict[str, Tensor]:
    """The state as safetensors needs it: on the CPU, contiguous and sharing no memory."""
    return {name: value.cpu().clone().contiguous() for name, value in module.state_dict().items()}


def save_model(model: Model, folder: Folder) -> None:
    manifest = {
        "method": model.name,
        "recipe": model.method.recipe.model_dump(mode="json"),
        "spec": model.spec.model_dump(mode="json"),
        "provenance": model.provenance.model_dump(),
        "has_root_path": model.root_path is not None,
    }
    folder.write(WEIGHTS, save(tensors_of(model.method)))
    if model.root_path:
        folder.write(PATH_WEIGHTS, save(tensors_of(model.root_path)))
    folder.write(MODEL_FILE, MODEL.dumps(manifest).encode())  # Last, because it marks the folder as a model.


def load_model(folder: str | Path, device: str | torch.device | None = None) -> Model:
    """Open a model folder, or the run or trial folder around it. The device defaults to a GPU if there is one."""
    folder = Path(folder).expanduser()
    if (folder / "model" / MODEL_FILE).is_file():
        folder /= "model"
    manifest = MODEL.read(folder / MODEL_FILE)
    try:
        name = manifest["method"]
        spec = MotionSpec.model_validate(manifest["spec"])
        provenance = Provenance.model_validate(manifest["provenance"])
        recipe = type(method_class(name).default_recipe("paper", spec)).model_validate(manifest["recipe"])
        method = build_method(name, recipe, spec, provenance.seed)
        method.load_state_dict(load_file(folder / WEIGHTS))
        if provenance.diversity is not None:
            method.default_diversity = provenance.diversity
        root_path = unfitted_root_path(spec) if manifest.get("has_root_path") else None
        if root_path:
            root_path.load_state_dict(load_file(folder / PATH_WEIGHTS))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OSError, RuntimeError, SafetensorError) as error:
        raise InputError(
            f"{folder} is a damaged model ({summary(error)}). Expected {MODEL_FILE} and the {WEIGHTS} that was saved "
            "with it; restore them from a copy."
        ) from None
    device = default_device() if device is None else torch.device(device)
    return Model(name, method.to(device), provenance, device, folder.resolve(), root_path)
