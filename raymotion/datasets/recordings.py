"""The forms of a dataset on its way in: a `RawDataset`, then a `CleanDataset`, and at last a `Corpus`.

The first two hold each take as a `Recording`. In a corpus it becomes a `Take`, which is a range of rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.mapped import Stash
from raymotion.data.rig import Rig
from raymotion.datasets.description import Description

RecordingSplit = Literal["train", "validation", "test"]


@dataclass(frozen=True)
class Recording:
    """The frames of one take."""

    subject: str
    name: str
    action: str
    split: RecordingSplit | None
    """None leaves the choice to the import."""
    positions: np.ndarray
    """`[frames, J, 3]`, or `[frames, J, 2]` image coordinates."""
    rotations: np.ndarray | None = None
    """`[frames, R, 4]`, for the joints of the rig."""
    fps: float | None = None
    """If it differs from the dataset's."""
    folders: tuple[str, ...] = ()
    """Those above its file, within the dataset."""
    title: str = ""
    """The words of its own name."""
    is_person: bool = False
    """Whether its subject is known to be a person, and not just a folder or the take itself."""
    origins: np.ndarray | None = None
    """`[frames, 1, 3]`: what puts `positions` into the world, if they are relative to a rig's root."""

    @property
    def label(self) -> str:
        return self.name if self.subject == self.name else f"{self.subject}/{self.name}"

    def stashed(self, stash: Stash) -> Self:
        rotations = None if self.rotations is None else stash(self.rotations)
        return replace(self, positions=stash(self.positions), rotations=rotations)

    def cut(self, start: int, stop: int) -> Self:
        rotations = None if self.rotations is None else self.rotations[start:stop]
        name = f"{self.name} [{start}:{stop}]"
        origins = None if self.origins is None else self.origins[start:stop]
        return replace(self, name=name, positions=self.positions[start:stop], rotations=rotations, origins=origins)

    def in_the_world(self, joints: slice = slice(None)) -> np.ndarray:
        return self.positions[:, joints] if self.origins is None else self.positions[:, joints] + self.origins


@dataclass(frozen=True)
class RiggedTake:
    """A take on its file's own rig, in the file's units and axes."""

    rig: Rig
    fps: float
    positions: np.ndarray
    """Root-relative."""
    rotations: np.ndarray
    translations: np.ndarray
    """`[frames, R, 3]`: each joint's place in its parent, and the root's in the world."""
    channels: tuple[tuple[str, ...], ...] = ()
    """For a BVH file, each joint's channels in lower case."""


@dataclass(frozen=True, kw_only=True)
class RawDataset:
    """Recordings as their files have them: on any joints, in any units and axes, and each with its own rate."""

    name: str
    joints: tuple[str, ...]
    parents: tuple[int, ...]
    recordings: Sequence[Recording]
    rig: Rig | None = None
    notes: Sequence[str] = ()
    guesses: bool = False
    """Whether the units and the up axis are always guessed. Arrays are in metres with Z up, if that fits the body."""
    units: float | None = None
    """Metres per unit, if the files state it."""
    usual_up: str = "y"
    """The format's up axis, for a body whose joints do not tell it."""
    roles: dict[str, str] = field(default_factory=dict)
    """The roles that the format knows better than the joints' names tell."""
    fixed_description: Description | None = None
    """A benchmark's own units and timing, which take the place of the user's skeleton file."""
    only_take: RiggedTake | None = None
    """What was read, if that is a single file with a rig."""
    may_be_mirrored: bool = False
    """Whether programs write this format in left-handed axes too."""


@dataclass(frozen=True)
class CleanDataset:
    """Recordings on a known skeleton, in metres with Z up. They are not yet resampled, cut at gaps or split."""

    name: str
    spec: MotionSpec
    recordings: Sequence[Recording]
    notes: list[str] = field(default_factory=list)
    synthetic: bool = False
    keeps_short_takes: bool = False
    is_fixed: bool = True
    """As a benchmark's takes and splits are. Users cannot change those, so jumps and copies are not looked for."""
    cuts_jumps: bool = False
    units: float = 1.0
    """The metres in one unit of the files."""
    up: str = "z"
    """The files' up axis."""
    only_take: RiggedTake | None = None
    """As in `RawDataset`."""
    frames_read: int = 0
    """Of the first take, before a rest pose at its start was left out."""


class DatasetNote(str):
    """A note of an import that says nothing about a single clip."""


class OrderNote(DatasetNote):
    """Gives the order of the joints."""


class UnitsNote(str):
    """Says which unit was guessed."""


class UpAxisNote(str):
    """Says which up axis was guessed, or that the given one looks wrong."""
