"""Seeded damage to a file of each format that we parse ourselves."""

import random
import re

from tests.support import captures
from tests.support.takes import csv_text, write_skeleton

_WORDS = [
    "",
    "-1",
    "0",
    "1e308",
    "nan",
    "inf",
    "999999999999",
    "{",
    "}",
    "end",
    "begin",
    "\0",
    "²",
    "\n",
    ",",
    '"',
    "\t",
]


def samples():
    """By format, the files of a small folder. The last is the one to damage."""
    points, (asf, amc) = captures.walk(30), captures.acclaim(frames=30)
    return {
        "bvh": {"a.bvh": captures.bvh(frames=30)},
        "trc": {"a.trc": captures.trc(points)},
        "motive": {"a.csv": captures.motive(points)},
        "vicon": {"a.csv": captures.vicon(points)},
        "deeplabcut": {
            "skeleton.yaml": captures.SKELETON_FILE,
            "a.csv": captures.deeplabcut(400 + 100 * points[..., 1:], captures.NAMES),
        },
        "ntu": {"a.skeleton": captures.ntu(points)},
        "amc": {"a.asf": asf, "a.amc": amc},
        "asf": {"a.amc": amc, "a.asf": asf},
        "csv": {"a.csv": csv_text(points)},
    }


def damaged(text, seed):
    rng = random.Random(seed)
    parts = re.split(r"([\s,])" if rng.random() < 0.7 else r"(\n)", text)
    for _ in range(rng.choice([1, 1, 2, 5])):
        place = int(len(parts) * rng.random() ** rng.choice([1, 3, 6]))  # Mostly in the header.
        span = slice(place, place + rng.choice([1, 1, 2, 40, len(parts)]))
        parts[span] = rng.choice(
            [[], [rng.choice(_WORDS)], parts[span] * 2, [rng.choice(parts or [""])], parts[span][::-1]]
        )
    return "".join(parts)


def write_damaged(folder, kind, files, seed):
    if kind == "csv":
        write_skeleton(folder)
    for number, (name, text) in enumerate(files.items(), 1):
        (folder / name).write_text(damaged(text, seed) if number == len(files) else text, encoding="utf-8")
