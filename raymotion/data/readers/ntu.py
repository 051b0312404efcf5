"""NTU RGB+D's `.skeleton` files: Kinect's 25 joints for each body in each frame."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymotion.data.conversion import Raw, convert
from raymotion.data.glitches import with_short_gaps_filled
from raymotion.data.mapped import Stash
from raymotion.data.readers.naming import named_recording, with_actions
from raymotion.data.readers.numbers import finite_number
from raymotion.data.readers.request import Request, files_in
from raymotion.data.recording import Source, listed
from raymotion.errors import InputError
from raymotion.text import read_text

DESCRIPTION = "NTU RGB+D .skeleton files"
FPS, KINECT_JOINTS, MAX_BYTES = 30, 25, 1 << 26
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


def read(request: Request) -> Source:
    recordings, empty, crowded, stash = [], [], 0, Stash()
    for (positions, bodies), file in zip(request.each(parse, request.files), request.files, strict=True):
        empty += [file.name] * (not bodies)
        crowded += bodies > 1
        recordings += [named_recording(request.path, file, stash(positions), request.description.fps or FPS)] * bool(
            bodies
        )
    if not recordings:
        raise InputError(f"No body was tracked in {listed(empty)}. Give takes with a person in them.")
    recordings = [
        replace(each, subject=title[1].upper(), action=title[2].upper()) if (title := _TITLE.match(each.name)) else each
        for each in with_actions(recordings)
    ]
    notes = [f"No body was tracked in {listed(empty)}, which were left out."] * bool(empty)
    notes += [f"{crowded} takes have several bodies. Of each, the one that is seen longest was kept."] * bool(crowded)
    return convert(
        Raw(request.path.stem, tuple(_JOINTS), _PARENTS, recordings, None, notes, True, 1.0), request.description
    )


def parse(path: Path) -> tuple[np.ndarray, int]:
    """The main body's joints, and the number of bodies."""
    lines: Iterator[tuple[int, list[str]]] = (
        (number, words)
        for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1)
        if (words := line.split())
    )

    def line_of(what: str, widths: range) -> tuple[int, list[str]]:
        number, words = next(lines, (0, []))
        if len(words) not in widths or (widths.stop == 2 and not re.fullmatch(r"[0-9]{1,6}", words[0])):
            where = f"{path}, line {number}" if number else f"{path} is truncated"
            raise InputError(f"{where}: expected {what}. Replace or remove the file.")
        return number, words

    frames, bodies = (
        int(line_of("the number of frames", range(1, 2))[1][0]),
        defaultdict[str, dict[int, np.ndarray]](dict),
    )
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
