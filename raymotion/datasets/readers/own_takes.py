"""The user's own takes, as `.npy`, `.npz` or CSV, on the joints that a skeleton file names."""

import re
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from raymotion.data.mapped import Stash
from raymotion.datasets.arrays import open_array
from raymotion.datasets.description import joint_tree
from raymotion.datasets.readers import smpl
from raymotion.datasets.readers.archives import MAX_UNPACKED_BYTES
from raymotion.datasets.readers.gaps import require_rate, with_gap_rows, with_short_gaps_filled, without_wild_points
from raymotion.datasets.readers.naming import file_recording, named
from raymotion.datasets.readers.numbers import read_table
from raymotion.datasets.readers.pickled import arrays_by_keys
from raymotion.datasets.readers.request import Reader, Request, files_in, one_by_one
from raymotion.datasets.recordings import OrderNote, RawDataset
from raymotion.errors import InputError, listed, unreadable

DESCRIPTION = ".npy, .npz or .csv takes with a skeleton.yaml"
_TIMES = {"time", "times", "t", "timestamp", "seconds"}
_CLOCKS = {"frame", "frames", *_TIMES}
_TABLES = (".csv", ".tsv")

Takes = dict[str | None, np.ndarray | None]
"""By their key within a file. None marks an array that is not a take."""


def find(path: Path) -> list[Path]:
    return files_in(path, ".npy", ".npz", *_TABLES)


def read(request: Request) -> RawDataset:
    description = request.description
    first = request.files[0]
    if first.suffix.lower() == ".npz" and zipfile.is_zipfile(first):
        _refuse_rotations(first)
    if description.joints is None or description.parents is None or description.fps is None:
        raise InputError(
            f"{request.path} is not a known dataset, so it needs a skeleton file with joints, parents and fps. Put a "
            "skeleton.yaml with it, or give `data import` --skeleton."
        )
    order, parents = joint_tree(description)
    joints = tuple(description.joints[joint] for joint in order)
    recordings = []
    others = []
    wild = []
    lost = 0
    stash = Stash()
    # Arrays need no parsing, so sending them through other processes would only copy them.
    each = one_by_one if request.files[0].suffix.lower() == ".npy" else request.each
    parse = partial(_takes, description.joints, description.fps, len(request.files) == 1)
    for takes, file in zip(each(parse, request.files), request.files, strict=True):
        for key, positions in takes.items():
            if positions is None:
                others.append(f"{file.name}:{key}" if key else file.name)
                continue
            positions, count = _without_placeholders(positions[:, order], description.fps)
            positions, far = without_wild_points(positions)
            if far:
                positions = with_short_gaps_filled(positions, description.fps)[0]
                wild.append(f"{far} of {file.name}")
            recordings.append(file_recording(request.path, file, stash(positions), description.fps, key))
            lost += count
            if positions.shape[2] != recordings[0].positions.shape[2]:
                raise InputError(f"{file} mixes 2D and 3D takes with {request.files[0].name}. Import them apart.")
    if not recordings:
        raise InputError(f"None of {listed(others)} is a take. Expected [frames, {len(joints)}, 3] in each.")
    notes = [f"Not takes, and ignored: {listed(others)}."] if others else []
    if wild:
        notes.append(f"Points far from the body were treated as missing: {listed(wild)}.")
    if lost:
        origin = (0,) * recordings[0].positions.shape[2]
        notes.append(
            f"{lost} points at {origin} were treated as missing: short gaps were filled, and long ones cut out."
        )
    if order != sorted(order):
        notes.append(
            OrderNote(f"Parents must come first, so arrays in and out of raymotion use the order {', '.join(joints)}.")
        )
    return RawDataset(
        name=request.path.stem, joints=joints, parents=parents, recordings=named(recordings, parents), notes=notes
    )


def _refuse_rotations(file: Path) -> None:
    if smpl.has_parameters(file):
        raise InputError(f"{smpl.NOT_POSITIONS.format(file)} Keep it apart from files of positions.")


def _without_placeholders(positions: np.ndarray, fps: float) -> tuple[np.ndarray, int]:
    """Treat joints at the origin as missing, because detectors put them there. Also give their number."""
    third = positions[..., -1]
    place = abs(positions[..., :2])
    if positions.shape[2] == 3 and ((third >= 0) & (third <= 1)).all() and (place > 20).mean() > 0.5:
        positions = positions[..., :2]  # Pixels, and the detector's confidence.
    lost = (positions == 0).all(-1)
    if positions.shape[2] == 3 or lost[:, 0].all():  # In centred data, the root belongs there.
        lost[:, lost.all(0) | (np.arange(lost.shape[1]) == 0)] = False
    if not lost.any():
        return positions, 0
    return with_short_gaps_filled(np.where(lost[..., None], np.nan, positions), fps)[0], int(lost.sum())


def _takes(joints: tuple[str, ...], fps: float, is_alone: bool, file: Path) -> Takes:
    arrays: dict[str | None, np.ndarray]
    if file.suffix.lower() == ".npz":
        _refuse_rotations(file)
        arrays = _arrays_in(file)
    else:
        arrays = {None: open_array(file) if file.suffix.lower() == ".npy" else _table(joints, fps, file)}
    takes: Takes = {}
    for key, array in arrays.items():
        if array.ndim == 2 and array.shape[1] in (2 * len(joints), 3 * len(joints)):
            array = array.reshape(len(array), len(joints), array.shape[1] // len(joints))
        if array.dtype.kind not in "fiu" or array.ndim not in (3, 4) or array.shape[-2:] not in _pose_shapes(joints):
            takes[key] = None
        elif array.ndim == 3:
            takes[key] = _as_take(array)
        else:
            takes |= {f"{key + ' ' if key else ''}{n}": _as_take(take) for n, take in enumerate(array)}
    # Statistics and features may lie beside the takes. Poses of other joints are a mistake.
    are_poses = any(array.ndim in (3, 4) and array.shape[-1] in (2, 3) for array in arrays.values())
    if all(take is None for take in takes.values()) and (are_poses or is_alone or file.suffix.lower() in _TABLES):
        shapes = listed([str(array.shape) for array in arrays.values()])
        raise InputError(f"{file} holds {shapes}. Expected [frames, {len(joints)}, 3] for the skeleton file's joints.")
    return takes


def _as_take(array: np.ndarray) -> np.ndarray:
    """Convert an array to a take's numbers. A value too large to square is a gap."""
    with np.errstate(over="ignore"):
        take = np.array(array, dtype=np.float32)
    take[abs(take) > 1e15] = np.nan
    return take


def _pose_shapes(joints: tuple[str, ...]) -> list[tuple[int, int]]:
    return [(len(joints), 2), (len(joints), 3)]


def _arrays_in(file: Path) -> dict[str | None, np.ndarray]:
    """Read a `.npz`, whose members may be dictionaries of arrays."""
    arrays: dict[str | None, np.ndarray] = {}
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB")
            for name in archive.namelist():
                with archive.open(name) as member:
                    found = arrays_by_keys(member)
                arrays |= {"/".join(keys) or name.removesuffix(".npy"): array for keys, array in found.items()}
    except Exception as error:  # A damaged archive can raise nearly anything.
        problem = "is truncated, or holds more than dictionaries and lists of arrays"
        raise unreadable(file, error, problem, "Save one array for each take.") from None
    return arrays


def _plain(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[]\s*(m|cm|mm|in|px|s|ms)\s*[)\]]", "", name.lower()))


def _table(joints: tuple[str, ...], fps: float, file: Path) -> np.ndarray:
    table = read_table(file)
    if table.header is None:
        return table.values
    names = [_plain(name) for name in table.header]
    has_depth = any(name in names for joint in joints for name in (f"{_plain(joint)}z", f"z{_plain(joint)}"))
    columns = []
    for joint in joints:
        axes = "xyz" if has_depth else "xy"
        for axis in axes:
            found = [n for n, name in enumerate(names) if name in (_plain(joint) + axis, axis + _plain(joint))]
            if len(found) != 1:
                raise InputError(
                    f"{file}: its header has {len(found)} columns called {joint}_{axis}. Name one so for each joint "
                    "and axis, or remove the header to read the columns in the skeleton's order."
                )
            columns += found
    values = table.values[:, columns]
    for column in (n for n, name in enumerate(names) if name in _TIMES):
        require_rate(table.values[:, column], fps, file, "the skeleton file")
    clocks = [n for n, name in enumerate(names) if name in _CLOCKS]
    return with_gap_rows(values, table.values[:, clocks], fps) if clocks and len(values) > 2 else values


READER = Reader(DESCRIPTION, find, read)
