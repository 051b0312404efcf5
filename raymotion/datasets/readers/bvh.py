"""BVH files: one, or a folder of them on one body."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.rig import Rig, forward_kinematics
from raymotion.datasets.description import MAX_JOINTS
from raymotion.datasets.readers.numbers import MAX_TEXT_BYTES, finite_number, parse_rows, plain_numbers
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.readers.rigged import rigged_dataset
from raymotion.datasets.recordings import RawDataset, RiggedTake
from raymotion.errors import InputError
from raymotion.storage.text import read_text

DESCRIPTION = "BVH files"
_CHANNEL = re.compile(r"[xyz](position|rotation)")
_MOTION_HEADER = re.compile(r"motion\s+frames\s*:?\s*(\d+)\s+frame\s+time\s*:?\s*([\d.,e-]+)", re.IGNORECASE)


@dataclass
class _Joint:
    name: str
    parent: int
    offset: list[float] = field(default_factory=list)
    channels: list[str] = field(default_factory=list)


def find(path: Path) -> list[Path]:
    return files_in(path, ".bvh")


def read(request: Request) -> RawDataset:
    return rigged_dataset(request, request.each(parse, request.files), [], {})


def parse(path: Path) -> RiggedTake:
    lines = read_text(path, MAX_TEXT_BYTES).split("\n")
    split = next((index for index, line in enumerate(lines) if line.strip().upper() == "MOTION"), None)
    if split is None:
        raise InputError(f"{path} has no MOTION section: it is truncated, or not a BVH file. Replace or remove it.")
    joints = _hierarchy(lines[:split], path)
    rest = [(number, line) for number, line in enumerate(lines[split:], split + 1) if line.strip()]
    header = _MOTION_HEADER.fullmatch(" ".join(line.strip() for _, line in rest[:3]))
    frame_time = finite_number(header[2], path, rest[2][0]) if header else 0
    if header is None or not 0 < frame_time < 60:
        raise InputError(f"{path}, line {split + 2}: expected `Frames: N`, then a positive `Frame Time: SECONDS`.")
    if not 0 < int(header[1]) == len(rest) - 3:
        raise InputError(
            f"{path}, line {rest[1][0]}: it promises {header[1]} frames but has {len(rest) - 3}, so it is truncated "
            "or was edited. Replace it, or correct that line."
        )
    width = sum(len(joint.channels) for joint in joints)
    values = plain_numbers([line for _, line in rest[3:]], None)
    if values is None or values.shape[1] != width:
        values = parse_rows([(number, line.replace(";", " ").split()) for number, line in rest[3:]], path, width)
    fps = 1 / frame_time
    return _posed(joints, values, round(fps) if abs(fps - round(fps)) < 5e-4 * fps else fps)


def _hierarchy(lines: list[str], path: Path) -> list[_Joint]:
    joints: list[_Joint] = []
    opened: list[int] = []
    for number, words in _statements(lines):
        keyword = words[0].upper()
        where = f"{path}, line {number}"
        if keyword in ("ROOT", "JOINT", "END"):
            if bool(opened) == (keyword == "ROOT") or (joints and not opened) or len(joints) == MAX_JOINTS:
                raise InputError(f"{where}: expected one ROOT with at most {MAX_JOINTS} joints inside its braces.")
            name = f"{joints[opened[-1]].name}End" if keyword == "END" else " ".join(words[1:])
            joints.append(_Joint(name, opened[-1] if opened else -1))
        elif not joints:
            continue  # HIERARCHY, and any title above it.
        elif keyword == "{":
            opened.append(len(joints) - 1)
        elif keyword == "}" and opened:
            opened.pop()
        elif keyword == "OFFSET" and opened and len(words) == 4:
            joints[opened[-1]].offset = [finite_number(word, path, number) for word in words[1:]]
        elif keyword == "CHANNELS" and opened and words[1:2] == [str(len(words) - 2)]:
            joints[opened[-1]].channels = channels = [word.lower() for word in words[2:]]
            if not all(map(_CHANNEL.fullmatch, channels)) or len(set(channels)) < len(channels):
                raise InputError(f"{where}: expected distinct channels such as Xposition and Zrotation.")
        else:
            raise InputError(f"{where}: {' '.join(words)[:40]!r} is not a valid line of a BVH hierarchy. Fix it.")
    if opened or len(joints) < 2 or not all(joint.offset for joint in joints):
        raise InputError(
            f"{path}, line {len(lines)}: the hierarchy has an unclosed brace, or lacks an OFFSET or joints."
        )
    return joints


def _statements(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        for part in re.split(r"([{}])", line):
            if words := part.split():
                yield number, words


def _posed(joints: list[_Joint], values: np.ndarray, fps: float) -> RiggedTake:
    gaps = ~np.isfinite(values).all(axis=1)
    columns = iter(np.where(gaps[:, None], 0, values).T)
    rest = np.array([joint.offset for joint in joints])
    offsets = np.tile(rest, (len(values), 1, 1))
    rotations = np.tile([0.0, 0, 0, 1], (len(values), len(joints), 1))
    for index, joint in enumerate(joints):
        turns = {}
        for channel in joint.channels:
            if channel.endswith("rotation"):
                turns[channel[0].upper()] = next(columns)
            else:
                offsets[:, index, "xyz".index(channel[0])] = next(columns)
        if turns:
            angles = np.stack(list(turns.values()), axis=1)
            rotations[:, index] = Rotation.from_euler("".join(turns), angles, degrees=True).as_quat()
    parents = tuple(joint.parent for joint in joints)
    positions = forward_kinematics(parents, offsets, rotations).astype(np.float32)
    positions[gaps] = np.nan
    exact = np.allclose(offsets[~gaps, 1:], rest[1:], atol=1e-4)
    rig = Rig(joints=tuple(joint.name for joint in joints), parents=parents, offsets=rest.tolist(), exact=exact)
    channels = tuple(tuple(joint.channels) for joint in joints)
    return RiggedTake(rig, fps, positions, rotations.astype(np.float32), offsets.astype(np.float32), channels)


READER = Reader(DESCRIPTION, find, read)
