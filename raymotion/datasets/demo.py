"""A seeded, procedural and wholly synthetic corpus on the Human3.6M skeleton.

A take strings together movements drawn at random from its action's repertoire, with pauses between them. The same
standing pose is therefore followed by many different futures.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.skeleton import H36M, SIDES
from raymotion.datasets.readers.benchmarks import H36M_SPEC as SPEC
from raymotion.datasets.recordings import CleanDataset, Recording, RecordingSplit

VERSION = 1

SPLITS: tuple[RecordingSplit, ...] = ("train", "train", "train", "train", "validation", "test", "test")

Angles = dict[str, np.ndarray]
"""Radians over time, by the name of a degree of freedom."""
Movement = Callable[[np.ndarray, str, np.random.Generator], Angles]
"""Takes the seconds since the movement began and the leading side."""


def _ease(x: np.ndarray) -> np.ndarray:
    x = np.clip(x, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def _held(seconds: np.ndarray, ramp: float, angles: dict[str, float | np.ndarray]) -> Angles:
    """Ease from standing into `angles` and back."""
    envelope = _ease(seconds / ramp) * _ease((seconds[-1] - seconds) / ramp)
    return {name: envelope * angle for name, angle in angles.items()}


def _both(**angles: float) -> dict[str, float | np.ndarray]:
    return {f"{side}_{name}": angle for side in SIDES for name, angle in angles.items()}


def _walk(seconds: np.ndarray, side: str, rng: np.random.Generator) -> Angles:
    stride = rng.uniform(0.35, 0.55)
    cycle = 2 * np.pi * seconds * rng.uniform(0.7, 0.85)
    angles: dict[str, float | np.ndarray] = {"lean": 0.08}
    for leg in SIDES:
        phase = cycle if leg == side else cycle + np.pi
        angles[f"{leg}_hip"] = 0.1 + stride * np.sin(phase)
        angles[f"{leg}_knee"] = 0.1 + 1.8 * stride * (0.5 + 0.5 * np.cos(phase + 0.5)) ** 2
        angles[f"{leg}_shoulder"] = -0.9 * stride * np.sin(phase)
        angles[f"{leg}_elbow"] = 0.3 - 0.2 * np.sin(phase)
    return _held(seconds, 0.6, angles)


def _sit(seconds: np.ndarray, side: str, rng: np.random.Generator) -> Angles:
    depth = rng.uniform(1.2, 1.6)
    angles = _held(seconds, 1.3, _both(hip=depth, knee=depth + 0.1, shoulder=0.35, elbow=0.7))
    seated = angles[f"{side}_hip"] / depth
    return angles | {"lean": 0.15 * seated + 2.0 * seated * (1 - seated)}


def _reach(seconds: np.ndarray, side: str, rng: np.random.Generator) -> Angles:
    arm = {f"{side}_shoulder": rng.uniform(0.9, 2.6), f"{side}_spread": rng.uniform(0, 0.7)}
    return _held(seconds, 1.0, {**arm, "lean": rng.uniform(0, 0.3), "twist": 0.3 if side == "right" else -0.3})


def _wave(seconds: np.ndarray, side: str, rng: np.random.Generator) -> Angles:
    swing = 0.35 * np.sin(2 * np.pi * seconds * rng.uniform(0.9, 1.3))
    arm = {f"{side}_shoulder": 1.3, f"{side}_spread": rng.uniform(0.5, 0.9), f"{side}_elbow": 1.3}
    return _held(seconds, 0.8, {**arm, f"{side}_roll": swing})


def _pick_up(seconds: np.ndarray, side: str, rng: np.random.Generator) -> Angles:
    squat = rng.uniform(0.3, 1.2)
    body = {"lean": rng.uniform(0.8, 1.2), "nod": 0.3, f"{side}_shoulder": 1.3}
    return _held(seconds, 1.2, {**_both(hip=squat, knee=1.6 * squat, shoulder=0.6), **body})


def _kick(seconds: np.ndarray, side: str, rng: np.random.Generator) -> Angles:
    height = rng.uniform(0.7, 1.4)
    angles = _held(seconds, 0.8, {f"{side}_hip": height, "lean": -0.15, **_both(spread=0.5, elbow=0.5)})
    lifted = angles[f"{side}_hip"] / height
    return angles | {f"{side}_knee": 4.5 * lifted * (1 - lifted)}


_SECONDS: dict[Movement, tuple[float, float]] = {
    _walk: (3.0, 6.0),
    _sit: (3.4, 5.0),
    _reach: (2.2, 3.2),
    _wave: (2.6, 3.6),
    _pick_up: (2.5, 3.2),
    _kick: (1.6, 1.9),
}
ACTIONS: dict[str, Movement] = {
    "Walking": _walk,
    "SittingDown": _sit,
    "Reaching": _reach,
    "Waving": _wave,
    "PickingUp": _pick_up,
    "Kicking": _kick,
}

# Metres from each joint's parent when standing. X points to the subject's right, Y forwards and Z up.
_TRUNK = {"spine": (0, -0.01, 0.23), "thorax": (0, 0, 0.255), "neck": (0, 0.05, 0.11), "head": (0, -0.02, 0.115)}
_RIGHT_LIMBS = {
    "hip": (0.13, 0, 0),
    "knee": (0, 0, -0.445),
    "ankle": (0, 0, -0.45),
    "shoulder": (0.15, 0, -0.03),
    "elbow": (0, 0, -0.28),
    "wrist": (0, 0, -0.25),
}


def _offsets(rng: np.random.Generator) -> np.ndarray:
    height = rng.uniform(0.92, 1.08)
    offsets = {"pelvis": np.zeros(3)} | {joint: height * np.array(offset) for joint, offset in _TRUNK.items()}
    for joint, offset in _RIGHT_LIMBS.items():
        right = height * rng.uniform(0.97, 1.03) * np.array(offset)
        offsets |= {f"right_{joint}": right, f"left_{joint}": right * (-1, 1, 1)}
    return np.stack([offsets[joint] for joint in H36M.joints])


def _choreograph(action: Movement, frames: int, rng: np.random.Generator) -> Angles:
    clock = np.arange(frames) / SPEC.fps

    def sway() -> np.ndarray:
        return 0.02 * np.sin(2 * np.pi * (rng.uniform(0.1, 0.4, (3, 1)) * clock + rng.random((3, 1)))).sum(axis=0)

    angles: Angles = defaultdict(sway)
    angles["heading"] += rng.uniform(-0.6, 0.6)
    repertoire = list(_SECONDS)
    start = int(rng.uniform(0.2, 1.0) * SPEC.fps)
    while start < frames:
        movement = action if rng.random() < 0.75 else repertoire[rng.integers(len(repertoire))]
        seconds = np.arange(int(rng.uniform(*_SECONDS[movement]) * SPEC.fps)) / SPEC.fps
        for name, angle in movement(seconds, SIDES[rng.integers(2)], rng).items():
            angles[name][start : start + len(angle)] += angle[: frames - start]
        if movement is _walk:
            turn = rng.uniform(-0.9, 0.9) - angles["heading"][start]
            angles["heading"] += turn * _ease((clock - clock[start]) / seconds[-1])
        start += len(seconds) + int(rng.uniform(0.0, 0.7) * SPEC.fps)
    return angles


def _pose(angles: Angles, offsets: np.ndarray) -> np.ndarray:
    def turned(axes: str, *by: np.ndarray) -> Rotation:
        return Rotation.from_euler(axes, np.stack(by, axis=1))

    local = {
        "pelvis": turned("Z", angles["heading"]),
        "spine": turned("ZX", angles["twist"], -0.3 * angles["lean"]),
        "thorax": turned("X", -angles["nod"] / 4),
        "neck": turned("X", -angles["nod"]),
    }
    for side, outwards in zip(SIDES, (1, -1), strict=True):
        spread = outwards * (0.15 + angles[f"{side}_spread"])
        roll = angles[f"{side}_roll"]
        local[f"{side}_hip"] = turned("X", angles[f"{side}_hip"])
        local[f"{side}_knee"] = turned("X", -0.1 - angles[f"{side}_knee"])
        local[f"{side}_shoulder"] = turned("XYZ", angles[f"{side}_shoulder"], spread, roll)
        local[f"{side}_elbow"] = turned("X", 0.2 + angles[f"{side}_elbow"])

    world = [local["pelvis"]]
    positions = np.zeros((len(angles["heading"]), len(offsets), 3))
    for joint, (name, parent) in enumerate(zip(H36M.joints[1:], H36M.parents[1:], strict=True), start=1):
        # The back bends at the pelvis, and the legs must not follow it.
        frame = world[parent] * turned("X", -0.7 * angles["lean"]) if name == "spine" else world[parent]
        positions[:, joint] = positions[:, parent] + frame.apply(offsets[joint])
        world.append(frame * local[name] if name in local else frame)
    return positions


def generate(seed: int = 0, takes_per_action: int = 2, frames: int = 600) -> CleanDataset:
    rng = np.random.default_rng(seed)
    recordings = []
    for number, split in enumerate(SPLITS, start=1):
        offsets = _offsets(rng)
        for action, movement in ACTIONS.items():
            for take in range(1, takes_per_action + 1):
                positions = _pose(_choreograph(movement, frames, rng), offsets)
                recordings.append(Recording(f"Synthetic{number}", f"{action} {take}", action, split, positions))
    return CleanDataset("demo", SPEC, recordings, synthetic=True)
