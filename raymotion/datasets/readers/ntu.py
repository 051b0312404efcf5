"""NTU RGB+D's `.skeleton` files: Kinect's 25 joints for each body in each frame."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymotion.data.mapped import Stash
from raymotion.datasets.readers.gaps import with_short_gaps_filled
from raymotion.datasets.readers.naming import file_recording, named
from raymotion.datasets.readers.numbers import finite_number
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.recordings import RawDataset, Recording
from raymotion.errors import InputError, listed
from raymotion.storage.text import read_text

DESCRIPTION = "NTU RGB+D .skeleton files"
FPS = 30
KINECT_JOINTS = 25
MAX_BYTES = 1 << 26
_TITLE = re.compile(r"S\d{3}C\d{3}(P\d{3})R\d{3}(A\d{3})", re.IGNORECASE)
_JOINTS = {
    "pelvis": 0,
    "spine": 1,
    "thorax": 20,
    "neck": 2,
    "head": 3,
    "left_shoulder": 4,
    "left_elbow": 5,
    "left_wrist": 6,
    "right_shoulder": 8,
    "right_elbow": 9,
    "right_wrist": 10,
    "left_hip": 12,
    "left_knee": 13,
    "left_ankle": 14,
    "right_hip": 16,
    "right_knee": 17,
    "right_ankle": 18,
}
_PARENTS = (-1, 0, 1, 2, 3, 2, 5, 6, 2, 8, 9, 0, 11, 12, 0, 14, 15)


def find(path: Path) -> list[Path]:
    return files_in(path, ".skeleton")


def read(request: Request) -> RawDataset:
    fps = request.description.fps or FPS
    recordings = []
    empty = []
    crowded = 0
    stash = Stash()
    for (positions, bodies), file in zip(request.each(parse, request.files), request.files, strict=True):
        if bodies == 0:
            empty.append(file.name)
            continue
        if bodies > 1:
            crowded += 1
        recordings.append(file_recording(request.path, file, stash(positions), fps))
    if not recordings:
        raise InputError(f"No body was tracked in {listed(empty)}. Give takes with a person in them.")
    notes = []
    if empty:
        notes.append(f"No body was tracked in {listed(empty)}, which were left out.")
    if crowded:
        notes.append(f"{crowded} takes have several bodies. Of each, the one that is seen longest was kept.")
    recordings = [_named_as_in_ntu(recording) for recording in named(recordings, _PARENTS)]
    return RawDataset(
        name=request.path.stem,
        joints=tuple(_JOINTS),
        parents=_PARENTS,
        recordings=recordings,
        notes=notes,
        guesses=True,
        units=1.0,
    )


def _named_as_in_ntu(recording: Recording) -> Recording:
    title = _TITLE.search(recording.name)
    if title is None:
        return recording
    return replace(recording, subject=title[1].upper(), action=title[2].upper(), is_person=True)


def parse(path: Path) -> tuple[np.ndarray, int]:
    """The main body's joints, and the number of bodies."""
    lines: Iterator[tuple[int, list[str]]] = (
        (number, line.split()) for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1) if line.strip()
    )

    def line_of(what: str, widths: range) -> tuple[int, list[str]]:
        number, words = next(lines, (0, []))
        if len(words) not in widths or (widths.stop == 2 and not re.fullmatch(r"[0-9]{1,6}", words[0])):
            where = f"{path}, line {number}" if number else f"{path} is truncated"
            raise InputError(f"{where}: expected {what}. Replace or remove the file.")
        return number, words

    frames = int(line_of("the number of frames", range(1, 2))[1][0])
    bodies = defaultdict[str, dict[int, np.ndarray]](dict)
    for frame in range(frames):
        for _ in range(int(line_of("the number of bodies", range(1, 2))[1][0])):
            body = line_of("a body's 10 values", range(10, 11))[1][0]
            number, (count,) = line_of("the number of joints", range(1, 2))
            if int(count) != KINECT_JOINTS:
                raise InputError(f"{path}, line {number}: expected {KINECT_JOINTS} joints. Replace or remove the file.")
            rows = [line_of("a joint's 12 values", range(12, 13)) for _ in range(KINECT_JOINTS)]
            chosen = (rows[joint] for joint in _JOINTS.values())
            bodies[body][frame] = np.array(
                [[finite_number(word, path, n) for word in words[:3]] for n, words in chosen]
            )
    if surplus := next(lines, None):
        raise InputError(
            f"{path}, line {surplus[0]}: it goes on after its {frames} frames. Replace or remove the file."
        )
    positions = np.full((frames if bodies else 0, len(_JOINTS), 3), np.nan)
    if bodies:
        # Kinect also tracks furniture, which moves less than a person.
        main = max(bodies.values(), key=lambda own: (len(own), np.var(list(own.values()), axis=0).sum()))
        positions[list(main)] = list(main.values())
        positions[(positions == 0).all((1, 2))] = np.nan
    return with_short_gaps_filled(positions, FPS)[0].astype(np.float32), len(bodies)


READER = Reader(DESCRIPTION, find, read)
