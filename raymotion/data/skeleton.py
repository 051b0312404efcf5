"""Skeletons: a joint tree, the roles of its joints and its body parts."""

from typing import Self

import numpy as np
from pydantic import model_validator

from raymotion.errors import unknown
from raymotion.settings import Settings

SIDES = ("left", "right")
LEG = ("hip", "knee", "ankle")
ARM = ("shoulder", "elbow", "wrist")
TRUNK = ("pelvis", "spine", "thorax", "neck", "head")
ROLES = (*TRUNK, *(f"{side}_{joint}" for side in SIDES for joint in LEG + ARM))

_PART_ALIASES = {"legs": "lower", "lower_body": "lower", "upper_body": "upper"}


class Skeleton(Settings):
    """Joint 0 is the root and parents come before their children. Bone `b` ends at joint `b + 1`."""

    name: str
    joints: tuple[str, ...]
    parents: tuple[int, ...]
    roles: dict[str, int]
    """The joint that plays each of `ROLES`, where there is one."""
    parts: dict[str, tuple[int, ...]]
    """Named sets of joints, without the root. `lower` and `upper` divide the body between them."""

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        if len(self.parents) != len(self.joints) or self.parents[:1] != (-1,):
            raise ValueError("give one parent per joint, starting with -1 for the root")
        if any(not 0 <= parent < joint for joint, parent in enumerate(self.parents) if joint):
            raise ValueError("every parent must come before its child")
        return self

    @classmethod
    def from_roles(cls, name: str, joints: tuple[str, ...], parents: tuple[int, ...], roles: dict[str, int]) -> Self:
        """Derive the body parts: a limb is everything from its hip or shoulder outwards."""

        def below(role: str) -> set[int]:
            found = {roles[role]} if role in roles else set()
            # In keypoints without a trunk, the rest of the body may hang from a hip or a shoulder.
            others = {joint for name, joint in roles.items() if name.endswith(("hip", "shoulder", "thorax", "head"))}
            for joint, parent in enumerate(parents):
                if parent in found and joint not in others:
                    found.add(joint)
            return found - {0}

        body = set(range(1, len(joints)))
        limbs = {f"{side}_leg": below(f"{side}_hip") for side in SIDES}
        lower = limbs["left_leg"] | limbs["right_leg"]
        limbs |= {f"{side}_arm": below(f"{side}_shoulder") - lower for side in SIDES}
        parts = {"lower": lower, "upper": body - lower, **limbs, "torso": body.difference(*limbs.values())}
        named = {part: tuple(sorted(members)) for part, members in (parts | {"body": body}).items() if members}
        return cls(name=name, joints=joints, parents=parents, roles=roles, parts=named)

    @property
    def across(self) -> tuple[int, int] | None:
        """The left and the right hip, or else the shoulders."""
        pairs = [(self.roles.get(f"left_{joint}"), self.roles.get(f"right_{joint}")) for joint in ("hip", "shoulder")]
        return next(((left, right) for left, right in pairs if left is not None and right is not None), None)

    def part(self, name: str) -> tuple[int, ...]:
        key = name.lower().replace("-", "_")
        key = key if key in self.parts else _PART_ALIASES.get(key, key)
        if key not in self.parts:
            raise unknown("body part", name, self.parts)
        return self.parts[key]

    def bone_matrix(self) -> np.ndarray:
        """`[J-1, J]`: turns joint positions into bone vectors."""
        identity = np.eye(len(self.joints), dtype=np.float32)
        return identity[1:] - identity[list(self.parents[1:])]

    def chain_matrix(self) -> np.ndarray:
        """`[J, J-1]`: turns bone vectors into root-relative joint positions."""
        chain = np.zeros((len(self.joints), len(self.joints) - 1), dtype=np.float32)
        for joint, parent in enumerate(self.parents[1:], start=1):
            chain[joint] = chain[parent]
            chain[joint, joint - 1] = 1
        return chain

    def bones(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unit directions `[..., J-1, 3]` and lengths `[..., J-1]` of the bones of `poses [..., J, 3]`."""
        vectors = poses[..., 1:, :] - poses[..., list(self.parents[1:]), :]
        lengths = np.sqrt(np.einsum("...c,...c->...", vectors, vectors))
        return vectors / np.maximum(lengths, 1e-9)[..., None], lengths

    def body_axes(self, poses: np.ndarray) -> np.ndarray:
        """`[..., 3, 3]`: a row each for the line of the hips, the front, and the trunk. It needs `across`."""
        assert self.across is not None
        left, right = (poses[..., joint, :] for joint in self.across)
        shoulders = [self.roles.get(f"{side}_shoulder") for side in SIDES]
        has_trunk = None not in shoulders and tuple(shoulders) != self.across
        trunk = poses[..., np.array(shoulders), :].mean(-2) - (left + right) / 2 if has_trunk else np.eye(3)[2]
        front = np.cross(trunk, left - right)
        axes = np.stack([np.cross(front, trunk), front, np.broadcast_to(trunk, front.shape)], axis=-2)
        return np.asarray(axes / np.maximum(np.linalg.norm(axes, axis=-1, keepdims=True), 1e-9))

    def bones_in_body_axes(self, poses: np.ndarray) -> np.ndarray:
        return np.asarray(self.bones(poses)[0] @ self.body_axes(poses).swapaxes(-1, -2))

    def pose_matrix(self, lengths: np.ndarray) -> np.ndarray:
        """`[3(J-1), 3J]`: turns flattened bone directions into a flattened pose with the given bone lengths."""
        return np.kron((self.chain_matrix() * lengths).T, np.eye(3, dtype=np.float32))


def _limb(side: str, joints: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{side}_{joint}" for joint in joints)


def _named_by_role(name: str, joints: tuple[str, ...], parents: tuple[int, ...]) -> Skeleton:
    return Skeleton.from_roles(name, joints, parents, {role: index for index, role in enumerate(joints)})


H36M = _named_by_role(
    "h36m",
    ("pelvis", *_limb("right", LEG), *_limb("left", LEG), *TRUNK[1:], *_limb("left", ARM), *_limb("right", ARM)),
    (-1, 0, 1, 2, 0, 4, 5, 0, 7, 8, 9, 8, 11, 12, 8, 14, 15),
)
HUMANEVA = _named_by_role(
    "humaneva",
    ("pelvis", "thorax", *_limb("left", ARM), *_limb("right", ARM), *_limb("left", LEG), *_limb("right", LEG), "head"),
    (-1, 0, 1, 2, 3, 1, 5, 6, 0, 8, 9, 0, 11, 12, 1),
)
