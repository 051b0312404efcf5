"""A clip as a model's input, and the model's futures on the clip's own rig."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.rig import TO_Z_UP, Rig, forward_kinematics
from raymotion.data.skeleton import Skeleton
from raymotion.datasets.limbs import ancestors
from raymotion.datasets.recordings import RiggedTake, UnitsNote
from raymotion.datasets.roles import plain_names
from raymotion.datasets.subtrees import world_rotation
from raymotion.deploy.clip import Clip
from raymotion.deploy.fitting import fit_rotations
from raymotion.deploy.mapping import JointMap, map_joints
from raymotion.errors import InputError, listed
from raymotion.methods.coordinates import METRES_Z_UP
from raymotion.methods.model import Model

END_SITE_SHARE = 0.25
"""A skeleton without a rig gets end sites this long, as a share of the bones before them."""


@dataclass(frozen=True)
class Observation:
    """A clip as one model sees it."""

    model: Model
    clip: Clip
    joints: JointMap

    @classmethod
    def of(cls, model: Model, clip: Clip, origin: str, may_rescale: bool) -> "Observation":
        """Map the clip's joints. With `may_rescale`, the model's bone lengths correct its units."""
        joints = map_joints(
            clip.skeleton, clip.positions[-1], model.spec.skeleton, model.provenance.bone_lengths, origin
        )
        notes = [*clip.notes, joints.describe(clip.skeleton)] if joints.is_by_role else clip.notes
        if may_rescale and model.spec.rooted:
            factor = joints.size_factor(clip.positions, model.provenance.bone_lengths)
            if abs(factor - 1) > 0.02:
                clip = clip.scaled(factor)
                notes = [note for note in notes if not isinstance(note, UnitsNote)]
                notes.append(
                    f"One unit was taken to be {clip.units:.4g} m, by the model's bones. --units changes that."
                )
        return cls(model, replace(clip, notes=notes), joints)

    @cached_property
    def in_the_world(self) -> np.ndarray:
        """`[H, J, 3]`: the model's joints, with the clip's proportions."""
        return np.asarray(self.joints.weights @ self.clip.positions)

    @property
    def positions(self) -> np.ndarray:
        """The same, and in 3D relative to the root."""
        positions = self.in_the_world
        return (positions - positions[:, :1] if self.model.spec.rooted else positions).astype(np.float32)

    @property
    def history(self) -> np.ndarray:
        """What `Model.sample` takes. Another rig gets the bone lengths and the trunk's shape that the model knows."""
        if self.model.method.uses_rotations:
            return self._rotations()
        if not self._is_retargeted:
            return self.positions
        known = self.model.provenance
        bends = None
        if known.bone_directions:
            bends = known.bone_directions - self.joints.skeleton.bones_in_body_axes(self.positions).mean(0)
        return self.joints.reshaped(self.positions, np.array(known.bone_lengths), bends)

    def with_own_proportions(self, futures: np.ndarray) -> np.ndarray:
        """Undo what `history` did to the bones."""
        if not self._is_retargeted:
            return futures
        skeleton = self.joints.skeleton
        bends = None
        if self.model.provenance.bone_directions:
            bends = skeleton.bones_in_body_axes(self.positions[-1]) - skeleton.bones_in_body_axes(self.history[-1])
        return self.joints.reshaped(futures, skeleton.bones(self.positions[-1])[1], bends)

    @property
    def skeleton(self) -> Skeleton:
        """The one whose joints the user gets: the model's, unless the clip has other ones."""
        return self.clip.skeleton if self.is_on_own_rig else self.joints.skeleton

    @property
    def is_on_own_rig(self) -> bool:
        return self.joints.is_by_role and self.model.spec.rooted

    @cached_property
    def carrier(self) -> int | None:
        """The rig's joint that travels: the nearest to the pelvis that has position channels."""
        take = self.clip.take
        if not (take and take.channels):
            return 0
        upwards = ancestors(self.clip.rig_joints[self.joints.sources[0]], take.rig.parents)
        return next((joint for joint in upwards if "".join(take.channels[joint]).count("position") == 3), None)

    def on_own_rig(self, futures: np.ndarray) -> np.ndarray:
        """Give `futures` as the root-relative positions of the clip's own joints, with its bone lengths."""
        return np.stack([self._posed(self._fitted(future))[0] for future in futures]).astype(np.float32)

    def takes(self, futures: np.ndarray) -> Iterator[RiggedTake]:
        """Yield the history followed by each future, with the root on its way.

        `futures` are positions `[K, T, J, 3]` with the clip's proportions, or a model's quaternions `[K, T, R, 4]`.
        """
        observed, _ = self._rigged
        for future in futures:
            rotations = self._on_the_rig(future) if future.shape[-1] == 4 else self._fitted(future)
            translations = np.tile(observed.translations[-1], (len(future), 1, 1))
            if self.carrier is not None:
                # The path is that of the rig's own feet, or bones that were predicted too long would make them slide.
                poses, pelvis = self._posed(rotations)
                poses = self.joints.weights @ poses if self._has_clips_joints else poses
                (path,) = self.model.paths(self.in_the_world, poses[None], **vars(METRES_Z_UP))
                above = world_rotation(observed.rig.parents[self.carrier], observed.rig.parents, rotations)
                moves = self._in_the_file(path) - pelvis - observed.translations[-1, 0]
                translations[:, self.carrier] += above.inv().apply(moves)
            yield replace(
                observed,
                rotations=np.concatenate([observed.rotations, rotations]),
                translations=np.concatenate([observed.translations, translations]),
            )

    def _fitted(self, future: np.ndarray) -> np.ndarray:
        observed, rig_joints = self._rigged
        targets: dict[int, np.ndarray] = {}
        for joint, source in self.joints.sources.items():
            own = rig_joints[source if self._has_clips_joints else joint]
            targets.setdefault(own, self._in_the_file(future[:, joint]))
        return fit_rotations(observed.rig.parents, observed.translations[-1], observed.rotations[-1], targets)

    def _posed(self, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the rig's poses in metres about the pelvis, and the pelvis about the rig's root in the file's units."""
        observed, rig_joints = self._rigged
        positions = forward_kinematics(observed.rig.parents, observed.translations[-1], rotations)[:, rig_joints]
        pelvis = positions[:, self.joints.sources[0] if self._has_clips_joints else 0]
        return self.clip.units * (positions - pelvis[:, None]) @ TO_Z_UP[self.clip.up].T, pelvis

    @property
    def _is_retargeted(self) -> bool:
        return self.is_on_own_rig and bool(self.model.provenance.bone_lengths) and not self.model.method.uses_rotations

    @property
    def _has_clips_joints(self) -> bool:
        """Whether the rig that is written has the clip's skeleton, and not the model's."""
        return self.clip.take is not None or self.is_on_own_rig

    def _in_the_file(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(positions @ TO_Z_UP[self.clip.up] / self.clip.units)

    @cached_property
    def _rigged(self) -> tuple[RiggedTake, list[int]]:
        """The observed frames on a rig, and the rig's joint for each of the skeleton's."""
        if self.clip.take:
            return self.clip.take, list(self.clip.rig_joints)
        placed = self._in_the_file(self.clip.positions if self.is_on_own_rig else self.in_the_world)
        poses = placed - placed[:, :1]
        rig = self._rig_at_rest_in(poses[-1])
        offsets = np.array(rig.offsets)
        at_rest = np.tile([0.0, 0, 0, 1], (len(offsets), 1))
        rotations = fit_rotations(rig.parents, offsets, at_rest, dict(enumerate(poses.swapaxes(0, 1))))
        translations = np.tile(offsets, (len(poses), 1, 1))
        translations[:, 0] = placed[:, 0]
        return RiggedTake(rig, self.model.spec.fps, poses, rotations, translations), list(range(poses.shape[1]))

    def _rig_at_rest_in(self, pose: np.ndarray) -> Rig:
        skeleton = self.skeleton
        offsets = pose - pose[np.maximum(skeleton.parents, 0)]
        leaves = [joint for joint in range(len(pose)) if joint not in skeleton.parents]
        return Rig(
            joints=(*skeleton.joints, *(f"{skeleton.joints[leaf]}End" for leaf in leaves)),
            parents=(*skeleton.parents, *leaves),
            offsets=np.concatenate([offsets, END_SITE_SHARE * offsets[leaves]]).tolist(),
        )

    def _turned_joints(self) -> tuple[RiggedTake, list[int]]:
        """For a model of rotations, find each joint of its rig in the clip's."""
        take = self.clip.take
        assert self.model.spec.rig is not None
        names = [name.lower() for name in plain_names(take.rig.joints)] if take else []
        wanted = plain_names(self.model.spec.rig.joints)
        missing = [name for name in wanted if name.lower() not in names]
        if take is None or missing:
            raise InputError(
                f"This model predicts the rotations of its own rig, and the clip has none for {listed(missing)}. Give "
                "a clip of that rig, or a .npy array of quaternions."
            )
        return take, [names.index(name.lower()) for name in wanted]

    def _rotations(self) -> np.ndarray:
        take, joints = self._turned_joints()
        rotations = take.rotations[:, joints]
        rotations[:, 0] = world_rotation(joints[0], take.rig.parents, take.rotations).as_quat()
        return rotations

    def _on_the_rig(self, future: np.ndarray) -> np.ndarray:
        take, joints = self._turned_joints()
        rotations = np.tile(take.rotations[-1], (len(future), 1, 1))
        rotations[:, joints] = future
        above = world_rotation(take.rig.parents[joints[0]], take.rig.parents, take.rotations[-1])
        rotations[:, joints[0]] = (above.inv() * Rotation.from_quat(future[:, 0])).as_quat()
        return rotations
