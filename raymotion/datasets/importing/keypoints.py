"""Give a pelvis for its root to a tree of keypoints that hangs from a hip, the neck or the nose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raymotion.data.skeleton import SIDES
from raymotion.datasets.limbs import ancestors


@dataclass(frozen=True)
class Rerooted:
    joints: tuple[str, ...]
    parents: tuple[int, ...]
    sources: np.ndarray
    """`[J, 2]`: each joint lies midway between these two of the old ones, which are mostly the same."""


def rerooted(
    joints: Sequence[str], parents: Sequence[int], poses: np.ndarray, roles: dict[str, int]
) -> Rerooted | None:
    """Hang the tree from a pelvis. None if the root is one already, or the roles do not say."""
    if not {f"{side}_{role}" for side in SIDES for role in ("hip", "knee")} <= roles.keys():
        return None
    hips = [roles[f"{side}_hip"] for side in SIDES]
    thigh = np.linalg.norm(poses[:, hips[0]] - poses[:, roles["left_knee"]], axis=-1).mean()
    gaps = np.linalg.norm(poses - poses[:, hips].mean(1, keepdims=True), axis=-1).mean(0)

    def is_pelvis(joint: int) -> bool:
        return joint not in hips and gaps[joint] < 0.6 * thigh

    if is_pelvis(0):
        return None
    names = list(joints)
    sources = [(joint, joint) for joint in range(len(joints))]
    edges = [(joint, parent) for joint, parent in enumerate(parents) if joint]

    def between(name: str, upper: str, lower: str) -> int:
        """A new joint midway between a pair takes over all their bones but those of the limbs."""
        pair = [roles[f"{side}_{upper}"] for side in SIDES]
        new = len(names)
        limbs = {joint for side in SIDES for joint in ancestors(roles[f"{side}_{lower}"], parents)[:2]} - set(pair)
        names.append(name if name not in map(str.lower, names) else f"mid_{upper}")
        sources.append((pair[0], pair[1]))
        for index, edge in enumerate(edges):
            if limbs.isdisjoint(edge):
                first, second = edge
                edges[index] = (new if first in pair else first, new if second in pair else second)
        edges.extend((new, joint) for joint in pair)
        return new

    root = max(set(ancestors(hips[0], parents)) & set(ancestors(hips[1], parents)))
    root = root if is_pelvis(root) else between("pelvis", "hip", "knee")
    if {f"{side}_{role}" for side in SIDES for role in ("shoulder", "elbow")} <= roles.keys():
        order, tree = _tree(root, edges)
        left = ancestors(order.index(roles["left_shoulder"]), tree)
        right = ancestors(order.index(roles["right_shoulder"]), tree)
        if max(set(left) & set(right)) in (0, left[0], right[0]):
            between("thorax", "shoulder", "elbow")
    order, tree = _tree(root, edges)
    return Rerooted(tuple(names[joint] for joint in order), tree, np.array(sources)[order])


def _tree(root: int, edges: list[tuple[int, int]]) -> tuple[list[int], tuple[int, ...]]:
    """The joints breadth first, and their parents in that order."""
    order = [root]
    parents = [-1]
    for index, joint in enumerate(order):  # It grows on the way.
        for other in sorted({b if a == joint else a for a, b in edges if joint in (a, b)} - set(order)):
            order.append(other)
            parents.append(index)
    return order, tuple(parents)
