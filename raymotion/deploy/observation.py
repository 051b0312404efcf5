"""A clip as a model's input, and the model's futures on the clip's own rig."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.rig import TO_Z_UP, Rig, forward_kinematics
from raymotion.datasets.recordings import RiggedTake, UnitsNote
from raymotion.datasets.roles import plain_names
from raymotion.datasets.subtrees import world_rotation
from raymotion.deploy.clip import Clip
from raymotion.deploy.fitting import fit_rotations
from raymotion.deploy.mapping import JointMap, map_joints
from raymotion.errors import InputError, listed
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
        joints = map_joints(clip.skeleton, model.spec.skeleton, origin)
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

    @property
    def positions(self) -> np.ndarray:
        """`[H, J, 3]`: the model's joints, with the clip's proportions. In 3D they are root-relative."""
        positions = self.clip.positions[:, self.joints.sources].astype(np.float32)
        return positions - positions[:, :1] if self.model.spec.rooted else positions

    @property
    def root(self) -> np.ndarray:
        """Where the root was last observed, in metres with Z up."""
        take = self.clip.take
        if take is None:
            return np.asarray(self.clip.positions[-1, self.joints.sources[0]])
        positions = forward_kinematics(take.rig.parents, take.translations[-1], take.rotations[-1:])[0]
        position = take.translations[-1, 0] + positions[self.clip.rig_joints[self.joints.sources[0]]]
        return np.asarray(self.clip.units * TO_Z_UP[self.clip.up] @ position)

    @property
    def history(self) -> np.ndarray:
        """What `Model.sample` takes. Another skeleton gets the bone lengths that the model knows."""
        if self.model.method.uses_rotations:
            return self._rotations()
        if self._is_retargeted:
            return self.joints.with_lengths(self.positions, np.array(self.model.provenance.bone_lengths))
        return self.positions

    def with_own_proportions(self, futures: np.ndarray) -> np.ndarray:
        """Undo what `history` did to the bone lengths."""
        if not self._is_retargeted:
            return futures
        return self.joints.with_lengths(futures, self.joints.skeleton.bones(self.positions[-1])[1])

    def takes(self, futures: np.ndarray) -> Iterator[RiggedTake]:
        """Yield the history followed by each future. The root stays where it was last observed.

        `futures` are positions `[K, T, J, 3]` with the clip's proportions, or a model's quaternions `[K, T, R, 4]`.
        """
        observed, targets = self._rigged()
        last = observed.translations[-1]
        for future in futures:
            if future.shape[-1] == 4:
                rotations = self._on_the_rig(future)
            else:
                positions = dict(zip(targets, self._in_the_file(future).swapaxes(0, 1), strict=True))
                rotations = fit_rotations(observed.rig.parents, last, observed.rotations[-1], positions)
            translations = np.concatenate([observed.translations, np.tile(last, (len(future), 1, 1))])
            yield replace(
                observed, rotations=np.concatenate([observed.rotations, rotations]), translations=translations
            )

    @property
    def _is_retargeted(self) -> bool:
        model = self.model
        has_lengths = model.spec.rooted and bool(model.provenance.bone_lengths)
        return self.joints.is_by_role and has_lengths and not model.method.uses_rotations

    def _in_the_file(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(positions @ TO_Z_UP[self.clip.up] / self.clip.units)

    def _rigged(self) -> tuple[RiggedTake, list[int]]:
        """Give the observed frames on a rig, and the rig's joint for each of the model's."""
        if self.clip.take:
            return self.clip.take, [self.clip.rig_joints[source] for source in self.joints.sources]
        poses = self._in_the_file(self.positions)
        rig = self._rig_at_rest_in(poses[-1])
        offsets = np.array(rig.offsets)
        at_rest = np.tile([0.0, 0, 0, 1], (len(offsets), 1))
        rotations = fit_rotations(rig.parents, offsets, at_rest, dict(enumerate(poses.swapaxes(0, 1))))
        translations = np.tile(offsets, (len(poses), 1, 1))
        translations[:, 0] = self._in_the_file(self.clip.positions[:, self.joints.sources[0]])
        return RiggedTake(rig, self.model.spec.fps, poses, rotations, translations), list(range(poses.shape[1]))

    def _rig_at_rest_in(self, pose: np.ndarray) -> Rig:
        skeleton = self.joints.skeleton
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
