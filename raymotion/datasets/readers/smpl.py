"""Joints from SMPL+H parameters. They need the model's rest joints alone, and no mesh."""

import io
import zipfile
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.rig import forward_kinematics
from raymotion.data.skeleton import SIDES, Skeleton
from raymotion.datasets.readers.archives import MAX_UNPACKED_BYTES
from raymotion.errors import InputError, unreadable

SHAPES = 16
FRAMES_AT_ONCE = 20_000
PARENTS = (-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 12, 13, 14, 16, 17, 18, 19)
_ORDER = ("pelvis", "hip", "spine1", "knee", "spine", "ankle", "thorax", "foot", "neck", "collar", "head")
JOINTS = tuple(
    name
    for stem in (*_ORDER, "shoulder", "elbow", "wrist")
    for name in ([stem] if stem in _ORDER[::2] else [f"{side}_{stem}" for side in SIDES])
)
SKELETON = Skeleton.from_roles(
    "smpl",
    JOINTS,
    PARENTS,
    {name: joint for joint, name in enumerate(JOINTS) if not name.endswith(("1", "foot", "collar"))},
)
NOT_POSITIONS = (
    "{} holds SMPL rotations, not positions. Give `data import` your SMPL+H models with --body-models, and it computes "
    "the joints."
)


def has_parameters(file: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        keys = {name.removesuffix(".npy") for name in archive.namelist()}
        return "betas" in keys and any(key in keys for key in ("poses", "pose", "body_pose", "pose_body"))
    return False


def arrays_in(source: Path | io.BytesIO, keys: Collection[str]) -> dict[str, np.ndarray]:
    """Those of `keys` that the `.npz` has. Its other arrays may hold pickles, and are never opened."""
    with zipfile.ZipFile(source) as archive:
        members = [each for each in archive.infolist() if each.filename.removesuffix(".npy") in keys]
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB")
        return {each.filename.removesuffix(".npy"): np.lib.format.read_array(archive.open(each)) for each in members}


@cache
def rest_joints(folder: Path, gender: str) -> tuple[np.ndarray, np.ndarray]:
    """`[22, 3]` for the mean shape, and `[22, 3, SHAPES]` for what each β adds."""
    places = [each / gender / "model.npz" for each in (folder, folder / "smplh")]
    file = next(filter(Path.is_file, places), None)
    if file is None:
        raise InputError(f"{places[1]} is missing. Give --body-models the extended SMPL+H models of the MANO site.")
    try:
        model = arrays_in(file, ("v_template", "shapedirs", "J_regressor"))
        regressor = model["J_regressor"][: len(JOINTS)]
        mean = regressor @ model["v_template"]
        shapes = np.tensordot(regressor, model["shapedirs"][..., :SHAPES], 1)
        if shapes.shape != (len(JOINTS), 3, SHAPES):
            raise ValueError(f"it has {shapes.shape[-1]} shapes and {len(regressor)} joints")
    except Exception as error:  # A damaged archive can raise nearly anything.
        raise unreadable(file, error, f"is not an SMPL+H model with {SHAPES} shapes", "Get it again.") from None
    return mean, shapes


def joints_of(poses: np.ndarray, betas: np.ndarray, model: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Root-relative `[F, 22, 3]`, from rotation vectors `[F, ≥66]`."""
    rest = model[0] + model[1][..., : len(betas)] @ betas[:SHAPES]
    offsets = rest - rest[np.maximum(PARENTS, 0)]
    found = np.empty((len(poses), len(JOINTS), 3), np.float32)
    for first in range(0, len(poses), FRAMES_AT_ONCE):
        vectors = poses[first : first + FRAMES_AT_ONCE, : 3 * len(JOINTS)].astype(np.float64)
        rotations = Rotation.from_rotvec(np.nan_to_num(vectors, posinf=0, neginf=0).reshape(-1, 3)).as_quat()
        found[first : first + len(vectors)] = forward_kinematics(
            PARENTS, offsets, rotations.reshape(len(vectors), -1, 4)
        )
    found[~np.isfinite(poses[:, : 3 * len(JOINTS)]).all(1)] = np.nan
    return found
