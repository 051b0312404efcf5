"""Write predictions as BVH files."""

import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.datasets.recordings import RiggedTake
from raymotion.errors import InputError
from raymotion.storage.outputs import staged

_POSITIONS = ("xposition", "yposition", "zposition")
_ROTATIONS = ("zrotation", "xrotation", "yrotation")


def bvh_text(take: RiggedTake) -> str:
    """Write the take with its own channels, where it has any. A joint with fewer than three rotations gets all."""
    lines = ["HIERARCHY"]
    columns: list[np.ndarray] = []
    _add_joint(take, 0, "", lines, columns)
    motion = io.StringIO()
    np.savetxt(motion, np.stack(columns, axis=1), fmt="%.6f")
    lines += ["MOTION", f"Frames: {len(take.rotations)}", f"Frame Time: {1 / take.fps:.7f}", motion.getvalue()]
    return "\n".join(lines)


def _add_joint(take: RiggedTake, joint: int, indent: str, lines: list[str], columns: list[np.ndarray]) -> None:
    rig = take.rig
    children = [child for child, parent in enumerate(rig.parents) if parent == joint]
    offset = f"{indent}\tOFFSET {' '.join(f'{value:.6f}' for value in rig.offsets[joint])}"
    is_end_site = joint and not children and rig.joints[joint] == f"{rig.joints[rig.parents[joint]]}End"
    if is_end_site and not (take.channels and take.channels[joint]):
        lines += [f"{indent}End Site", f"{indent}{{", offset, f"{indent}}}"]
        return
    channels = _channels_of(take, joint)
    name = re.sub(r"[{}\n]" if take.channels else r"[{}\s]", "_", rig.joints[joint])
    lines += [f"{indent}{'JOINT' if joint else 'ROOT'} {name}", f"{indent}{{", offset]
    lines.append(f"{indent}\tCHANNELS {len(channels)} {' '.join(channel.capitalize() for channel in channels)}")
    columns += _values_of(take, joint, channels)
    for child in children:
        _add_joint(take, child, f"{indent}\t", lines, columns)
    lines.append(f"{indent}}}")


def _channels_of(take: RiggedTake, joint: int) -> tuple[str, ...]:
    if not take.channels:
        return _ROTATIONS if joint else _POSITIONS + _ROTATIONS
    own = take.channels[joint]
    return own + tuple(channel for channel in _ROTATIONS if channel not in own)


def _values_of(take: RiggedTake, joint: int, channels: tuple[str, ...]) -> list[np.ndarray]:
    turning = [channel for channel in channels if channel in _ROTATIONS]
    with warnings.catch_warnings(action="ignore"):  # At a gimbal lock, the angles are still right.
        angles = Rotation.from_quat(take.rotations[:, joint]).as_euler("".join(each[0].upper() for each in turning))
    values = dict(zip(turning, np.degrees(np.unwrap(angles, axis=0)).T, strict=True))
    values |= dict(zip(_POSITIONS, take.translations[:, joint].T, strict=True))
    return [values[channel] for channel in channels]


def save_takes(takes: Iterable[RiggedTake], count: int, out: Path, history: Path) -> list[Path]:
    """Write a single take to `out`, and several to numbered files beside it. The file of the `history` stays."""
    digits = max(2, len(str(count - 1)))
    files = [out.with_stem(f"{out.stem}_{number:0{digits}d}") for number in range(count)] if count > 1 else [out]
    if any(file.exists() and file.samefile(history) for file in files):
        raise InputError(f"{history} is the input, and a future would be written over it. Give --out another name.")
    pattern = re.compile(rf"{re.escape(out.stem)}_\d+{re.escape(out.suffix)}")
    earlier = [file for file in out.parent.glob("*") if count > 1 and pattern.fullmatch(file.name) and file.is_file()]
    with staged(out.parent) as staging:
        staging.outdated.extend(file.name for file in earlier if not file.samefile(history))
        for file, take in zip(files, takes, strict=True):
            (staging.path / file.name).write_text(bvh_text(take), encoding="utf-8")
    return files
