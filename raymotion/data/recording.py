"""What readers hand over."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.mapped import Stash

RecordingSplit = Literal["train", "validation", "test"]


@dataclass(frozen=True)
class Recording:
    subject: str
    name: str
    action: str
    split: RecordingSplit | None
    """None leaves the choice to the import."""
    positions: np.ndarray
    """`[frames, J, 3]` metres with Z up, or `[frames, J, 2]` image coordinates."""
    rotations: np.ndarray | None = None
    """`[frames, R, 4]`, for the joints of the rig."""
    fps: float | None = None
    """If it differs from the source's."""

    @property
    def label(self) -> str:
        return self.name if self.subject == self.name else f"{self.subject}/{self.name}"

    def stashed(self, stash: Stash) -> Self:
        rotations = None if self.rotations is None else stash(self.rotations)
        return replace(self, positions=stash(self.positions), rotations=rotations)

    def cut(self, start: int, stop: int) -> Self:
        rotations = None if self.rotations is None else self.rotations[start:stop]
        name = f"{self.name} [{start}:{stop}]"
        return replace(self, name=name, positions=self.positions[start:stop], rotations=rotations)


@dataclass(frozen=True)
class Source:
    """Without validation recordings, validation is carved from the training ones."""

    name: str
    spec: MotionSpec
    recordings: Sequence[Recording]
    notes: list[str] = field(default_factory=list)
    synthetic: bool = False
    keeps_short_takes: bool = False
    is_fixed: bool = True
    """As a benchmark's takes and splits are. Users cannot change those, so jumps and copies are not looked for."""
    cuts_jumps: bool = False


def listed(names: Sequence[str], shown: int = 4) -> str:
    rest = f" and {len(names) - shown} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + rest
