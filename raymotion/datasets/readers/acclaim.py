"""Acclaim's ASF skeletons and AMC motions, the CMU database's own form."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.rig import Rig, forward_kinematics
from raymotion.datasets.description import MAX_JOINTS
from raymotion.datasets.readers.numbers import MAX_TEXT_BYTES, finite_number
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.readers.rigged import rigged_dataset
from raymotion.datasets.recordings import RawDataset, RiggedTake
from raymotion.errors import InputError
from raymotion.storage.text import read_text

DESCRIPTION = "AMC files with their ASF"
USUAL_FPS = 120
MAX_SKELETON_BYTES = 1 << 20
_DOFS = {"rx", "ry", "rz", "tx", "ty", "tz", "l"}
# A joint is named after the bone that starts at it, and CMU's wrist bone starts halfway down the forearm.
_ROLES = {"left_wrist": "lhand", "right_wrist": "rhand"}

Line = tuple[int, list[str]]


@dataclass
class _Bone:
    direction: list[float] = field(default_factory=list)
    length: float | None = None
    axis: Rotation = field(default_factory=Rotation.identity)
    dofs: list[str] = field(default_factory=list)
    parent: str | None = None


def find(path: Path) -> list[Path]:
    return files_in(path, ".amc")


def skeleton_of(motion: Path) -> Path:
    """Find a motion's skeleton file: `01.asf` for `01_02.amc`, or else the only one in its folder."""
    beside = sorted(file for file in motion.parent.iterdir() if file.suffix.lower() == ".asf" and file.name[0] != ".")
    named = [file for file in beside if re.match(re.escape(file.stem) + r"($|[\W_])", motion.stem, re.IGNORECASE)]
    if not named and len(beside) != 1:
        raise InputError(f"{motion} needs its skeleton beside it, as 01_02.amc needs 01.asf. Put that file there.")
    return max(named or beside, key=lambda file: len(file.stem))


def read(request: Request) -> RawDataset:
    note = f"AMC files do not state their rate, so it was taken to be {USUAL_FPS} Hz. Give `fps:` in skeleton.yaml."
    return rigged_dataset(
        request, request.each(parse, request.files), [] if request.description.fps else [note], _ROLES
    )


def parse(path: Path) -> RiggedTake:
    bones, degrees = parse_skeleton(skeleton_of(path))
    values, degrees = _channels(path, bones, degrees)
    frames = len(values["root"])
    names = list(bones)
    parents = [names.index(bone.parent) if bone.parent else -1 for bone in bones.values()]
    leaves = [joint for joint in range(len(names)) if joint not in parents]
    rotations = np.tile([0.0, 0, 0, 1], (frames, len(names) + len(leaves), 1))
    for joint, (name, bone) in enumerate(bones.items()):
        if turns := [column for column, dof in enumerate(bone.dofs) if dof.startswith("r")]:
            order = "".join(bone.dofs[column][1] for column in turns)
            motion = Rotation.from_euler(order, values[name][:, turns], degrees=degrees)
            rotations[:, joint] = (bone.axis * motion * bone.axis.inv()).as_quat()
    spans = np.array([np.multiply(bone.direction, bone.length or 0) for bone in bones.values()])
    tree = (*parents, *leaves)
    joints = (*names, *(f"{names[leaf]}End" for leaf in leaves))
    offsets = spans[np.maximum(tree, 0)]
    rig = Rig(joints=joints, parents=tree, offsets=offsets.tolist())
    positions = forward_kinematics(tree, offsets, rotations)
    translations = np.tile(offsets.astype(np.float32), (frames, 1, 1))
    for column, dof in enumerate(bones["root"].dofs):
        if dof.startswith("t"):
            translations[:, 0, "xyz".index(dof[1])] = values["root"][:, column]
    return RiggedTake(rig, USUAL_FPS, positions.astype(np.float32), rotations.astype(np.float32), translations)


def parse_skeleton(path: Path) -> tuple[dict[str, _Bone], bool]:
    """The bones with parents first, and whether angles are in degrees."""
    sections: dict[str, list[Line]] = {}
    for number, words in _lines(path, MAX_SKELETON_BYTES):
        if words[0].startswith(":"):
            current = sections.setdefault(words[0], [])
        elif sections:
            current.append((number, words))
    if absent := [name for name in (":root", ":bonedata", ":hierarchy") if not sections.get(name)]:
        raise InputError(f"{path} has no {absent[0]} section: it is truncated, or not an ASF file. Replace it.")
    degrees = not any(words[0] == "angle" and words[-1].startswith("rad") for _, words in sections.get(":units", []))
    bone = _Bone([0, 0, 0], 0)
    bones = {"root": bone}
    for number, (key, *rest) in sections[":root"] + sections[":bonedata"]:
        where = f"{path}, line {number}"
        is_named = bone is next(reversed(bones.values()))
        if key == "begin":
            bone = _Bone()
        elif (
            key == "name" and len(rest) == 1 and rest[0] not in bones and not is_named and len(bones) < MAX_JOINTS // 2
        ):
            bones[rest[0]] = bone
        elif key == "direction" and len(rest) == 3:
            bone.direction = [finite_number(word, path, number) for word in rest]
        elif key == "length" and len(rest) == 1:
            bone.length = finite_number(rest[0], path, number)
        elif key == "axis" and len(rest) == 4 and sorted(rest[3]) == list("xyz"):
            angles = {axis: finite_number(word, path, number) for axis, word in zip("xyz", rest, strict=False)}
            bone.axis = Rotation.from_euler(rest[3], [angles[axis] for axis in rest[3]], degrees=degrees)
        elif key in ("dof", "order") and _DOFS.issuperset(rest) and len(set(rest)) == len(rest):
            bone.dofs = rest
        elif key in ("name", "direction", "length", "dof", "order") or (key == "axis" and bone is not bones["root"]):
            raise InputError(f"{where}: {' '.join([key, *rest])[:40]!r} is not a valid line of a bone. Fix it.")
    order = ["root"]
    links = [(number, words) for number, words in sections[":hierarchy"] if words not in (["begin"], ["end"])]
    for number, (parent, *children) in links:
        for child in children:
            if parent not in bones or child not in bones or child == "root" or bones[child].parent:
                raise InputError(f"{path}, line {number}: {parent} or {child} is no bone, or has two parents. Fix it.")
            bones[child].parent = parent
    for name in order:  # It grows on the way.
        order += [child for child, each in bones.items() if each.parent == name]
    if loose := [
        name for name, each in bones.items() if name not in order or not each.direction or each.length is None
    ]:
        raise InputError(f"{path}: the bone {loose[0]} lacks a direction, a length or a place in the hierarchy.")
    return {name: bones[name] for name in order}, degrees


def _channels(path: Path, bones: dict[str, _Bone], degrees: bool) -> tuple[dict[str, np.ndarray], bool]:
    """`[frames, dofs]` for each bone, and whether they are in degrees."""
    rows: dict[str, list[list[float]]] = {name: [] for name, bone in bones.items() if bone.dofs or name == "root"}
    frames = 0
    previous = 0

    def require_whole(number: int) -> None:
        if lacking := [name for name, own in rows.items() if len(own) != frames]:
            raise InputError(
                f"{path}, line {number}: frame {previous} needs one line for {lacking[0]}. Is it truncated?"
            )

    number = 1
    for number, (key, *rest) in _lines(path, MAX_TEXT_BYTES):
        if key.startswith(":"):
            degrees = {":degrees": True, ":radians": False}.get(key, degrees)
        elif re.fullmatch(r"[0-9]{1,9}", key) and not rest:
            require_whole(number)
            if frames and int(key) != previous + 1:
                raise InputError(f"{path}, line {number}: frame {key} follows frame {previous}. Save the take whole.")
            frames = frames + 1
            previous = int(key)
        elif frames and key in rows and len(rest) == len(bones[key].dofs):
            rows[key].append([finite_number(word, path, number) for word in rest])
        elif frames and (key not in bones or rest or bones[key].dofs):
            raise InputError(f"{path}, line {number}: {key[:30]!r} with {len(rest)} values is not in its ASF file.")
    require_whole(number)
    if not frames:
        raise InputError(f"{path} has no frame: it is truncated, or not an AMC file. Replace or remove it.")
    return {name: np.array(own) for name, own in rows.items()}, degrees


def _lines(path: Path, max_bytes: int) -> list[Line]:
    lines = enumerate(read_text(path, max_bytes).lower().split("\n"), 1)
    without_comments = [(number, line.partition("#")[0].split()) for number, line in lines]
    return [(number, words) for number, words in without_comments if words]


READER = Reader(DESCRIPTION, find, read, companion_of=skeleton_of)
