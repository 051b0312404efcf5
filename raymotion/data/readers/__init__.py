"""Readers for motion data. A path is recognised by its content."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from raymotion.data.description import Description, find_description, read_description
from raymotion.data.readers import (
    acclaim,
    amass,
    bvh,
    c3d_files,
    expmap,
    h36m_folder,
    motive,
    npz,
    ntu,
    own_takes,
    penn_action,
    smpl,
    trc,
)
from raymotion.data.readers.archives import is_archive, unpacked
from raymotion.data.readers.request import Mapper, Request, one_by_one
from raymotion.data.recording import Source
from raymotion.errors import InputError


class Reader(Protocol):
    DESCRIPTION: str

    def find(self, path: Path) -> list[Path]:
        """The files at `path` that this reader would read; none if the data is of another kind."""

    def read(self, request: Request) -> Source: ...


BENCHMARKS: tuple[Reader, ...] = (npz, h36m_folder, expmap, penn_action, amass)
"""Their skeletons, units and splits are fixed."""
READERS: tuple[Reader, ...] = (*BENCHMARKS, bvh, acclaim, c3d_files, trc, motive, ntu, own_takes)
_TIMING = {"target_fps", "history", "horizon"}


def recognise(path: Path) -> tuple[Reader, list[Path]]:
    for reader in READERS:
        if files := reader.find(path):
            return reader, files
    kinds = "; ".join(reader.DESCRIPTION for reader in READERS)
    raise InputError(f"{path} is not motion data of a known kind. Give one of: {kinds}.")


def _is_packed(path: Path) -> bool:
    """AMASS's archives are read as they are."""
    return is_archive(path) and not amass.find(path)


def files_read(path: Path) -> list[Path]:
    """Every file whose content decides what `read` gives."""
    reader, files = (None, [path]) if _is_packed(path) else recognise(path)
    files += sorted(set(map(acclaim.skeleton_of, files))) if reader is acclaim else []
    described = None if reader in BENCHMARKS and reader is not amass else find_description(path)
    if reader is amass and described is None:  # Said before all of it is hashed.
        raise InputError(smpl.NOT_POSITIONS.format(path))
    return files if described is None else [*files, described]


def read(
    path: Path, skeleton: Path | None = None, options: dict[str, Any] | None = None, each: Mapper = one_by_one
) -> Source:
    """`options` are keys of the skeleton file, and win over it."""
    if _is_packed(path):
        with unpacked(path) as folder:
            return read(folder, skeleton or find_description(folder) or find_description(path), options, each)
    reader, files = recognise(path)
    if reader not in BENCHMARKS:
        return reader.read(
            Request(path, files, read_description(skeleton or find_description(path), options or {}), each)
        )
    if fixed := sorted(set(options or {}) - _TIMING - ({"body_models"} if reader is amass else set())):
        raise InputError(
            f"{path} is a benchmark with its own skeleton and units. Leave out --{fixed[0].replace('_', '-')}."
        )
    wanted = read_description(skeleton or (find_description(path) if reader is amass else None), options or {})
    return _retimed(reader.read(Request(path, files, wanted, each)), wanted)


def _retimed(source: Source, wanted: Description) -> Source:
    spec = source.spec
    fps = wanted.target_fps or spec.fps
    timing: dict[str, Any] = {
        "fps": fps,
        "history": wanted.history or max(2, round(spec.history * fps / spec.fps)),
        "horizon": wanted.horizon or max(2, round(spec.horizon * fps / spec.fps)),
    }
    if all(getattr(spec, name) == value for name, value in timing.items()):
        return source
    if spec.rig and fps != spec.fps:
        timing["rig"] = spec.rig.replace({"nominal_fps": fps})
    recordings = [replace(recording, fps=recording.fps or spec.fps) for recording in source.recordings]
    # The published length scales belong to the published windows.
    return replace(source, spec=spec.model_copy(update=timing | {"benchmark": None}), recordings=recordings)
