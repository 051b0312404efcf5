"""A corpus: every frame once, and a table of the takes that the frames belong to."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from raymotion.data.mapped import pieces, streamed
from raymotion.data.rig import Rig
from raymotion.data.skeleton import Skeleton
from raymotion.errors import unknown
from raymotion.settings import Settings
from raymotion.storage.files import digest

Split = Literal["train", "validation", "test", "full"]
"""`full` is the whole training split: `train` and `validation` together."""


_SPLIT_WORDS = ("train", "validate", "validation", "test")
MOST_POSES = 500_000
"""Statistics of the training poses are taken from no more. All of Human3.6M's are fewer."""


def checked_split(name: str) -> Split:
    for split in get_args(Split):
        if name == split:
            return split
    raise unknown("split", name, get_args(Split))


class Scales(Settings):
    """How much larger this data is than the benchmark whose published length scales it borrows."""

    lower: PositiveFloat = 1
    """L1 distances between leg motions."""
    upper: PositiveFloat = 1
    motion: PositiveFloat = 1
    """L2 distances between whole motions."""
    pose: PositiveFloat = 1


class MotionSpec(Settings):
    """What a model has to know about its data.

    Example:
        >>> nn.Linear(spec.history * spec.pose_size, spec.horizon * spec.pose_size)
    """

    skeleton: Skeleton
    """The joints' names, parents and roles, and the body parts."""
    fps: PositiveFloat
    """Frames a second."""
    history: PositiveInt
    """Observed frames, H."""
    horizon: PositiveInt
    """Predicted frames, T."""
    benchmark: Literal["h36m", "humaneva", "amass"] | None = None
    """Whose protocol this data follows. All but Human3.6M take HumanEva-I's hyperparameters, stretched by `scales`."""
    scales: Scales = Scales()
    """How large the motions are beside HumanEva-I's."""
    dims: int = Field(default=3, ge=2, le=3)
    """3 for positions in metres, or 2 for positions in an image."""
    rig: Rig | None = None
    """Present when the corpus has rotations."""
    training_seconds: float = Field(default=0.0, exclude=True)
    """How much motion there is to train on, for sizing a default recipe. A stored model does not keep it."""
    has_new_subjects: bool = Field(default=False, exclude=True)
    """Whether the test split has people who are not trained on. A stored model does not keep this either."""

    @property
    def rooted(self) -> bool:
        """3D poses are relative to their root. 2D ones are positions in an image."""
        return self.dims == 3

    @property
    def multimodal_radius(self) -> float:
        """Windows whose last observed poses are closer than this share their futures in the multimodal metrics."""
        return 0.4 if self.benchmark == "amass" else 0.5

    @property
    def has_heading(self) -> bool:
        """Whether one can tell which way a pose faces."""
        return self.rooted and self.skeleton.across is not None

    @property
    def predicts_rotations(self) -> bool:
        """Whether the papers on this data predict rotations."""
        return self.rig is not None and self.rig.nominal_fps is not None

    @property
    def pose_size(self) -> int:
        """The coordinates of a pose that can vary."""
        return self.dims * (self.joints - self.rooted)

    @property
    def window(self) -> int:
        return self.history + self.horizon

    @property
    def joints(self) -> int:
        return len(self.skeleton.joints)

    @property
    def layout(self) -> tuple[object, ...]:
        """A model can predict for any data with the layout of its own."""
        return self.skeleton.parents, self.fps, self.history, self.horizon, self.dims

    def describe(self) -> str:
        window = f"{self.history} frames observed and {self.horizon} predicted"
        return f"{self.joints} joints in {self.dims}D at {self.fps:g} Hz, {window}"


class Take(Settings):
    """An unbroken recording: `frames` rows of the corpus, from row `start`."""

    subject: str
    name: str
    action: str
    start: NonNegativeInt
    frames: PositiveInt
    train_frames: NonNegativeInt
    """How many leading frames are trained on. The rest are held out."""
    held_out_for: Literal["validation", "test"]

    @property
    def person(self) -> str | None:
        """The subject without the name of its split, as in `Train/S1`. None if the files do not tell who moves."""
        parts = [part for part in self.subject.split("/") if part.lower() not in _SPLIT_WORDS]
        is_own_subject = self.name.partition(" [")[0] == self.subject  # The piece of a take is called `NAME [0:20]`.
        return None if is_own_subject or self.subject == self.name or not parts else "/".join(parts)

    def rows(self, split: Split) -> range:
        """The corpus rows of this take that belong to `split`."""
        cut = self.start + self.train_frames
        stop = self.start + self.frames
        if split == "train":
            return range(self.start, cut)
        if split == "full":
            return range(self.start, stop if self.held_out_for == "validation" else cut)
        return range(cut, stop if self.held_out_for == split else cut)


@dataclass(frozen=True, eq=False)
class Corpus:
    name: str
    spec: MotionSpec
    takes: tuple[Take, ...]
    positions: np.ndarray
    """Float32: `[frames, J, 3]` root-relative metres with Z up, or `[frames, J, 2]` image coordinates."""
    synthetic: bool = False
    notes: tuple[str, ...] = ()
    """What the import left out or found missing."""
    rotations: np.ndarray | None = None
    """`[frames, R, 4]` unit quaternions for the joints of `spec.rig`, with signs that are continuous in a take."""
    leak: str = ""
    """Says so if held-out takes share frames with training. Every score must show it."""
    root: np.ndarray | None = None
    """`[frames, 3]`: where the root is in its take's world. None if the files do not say, or it never travels."""

    def __post_init__(self) -> None:
        seconds = sum(len(take.rows("full")) for take in self.takes) / self.spec.fps
        trained_on = {take.person for take in self.takes if take.rows("full")}
        tested_on = {take.person for take in self.takes if take.rows("test")}
        facts = {"training_seconds": seconds, "has_new_subjects": bool(tested_on - trained_on - {None})}
        object.__setattr__(self, "spec", self.spec.model_copy(update=facts))

    @cached_property
    def actions(self) -> list[str]:
        return sorted({take.action for take in self.takes})

    @property
    def title(self) -> str:
        return f"{self.name} (synthetic)" if self.synthetic else self.name

    @property
    def label(self) -> str:
        """The title, with all that a reader of its scores must know."""
        return f"{self.title} ({self.leak})" if self.leak else self.title

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the frames, skeleton, windows and splits, whatever the corpus is called.

        The root's path is no part of it, because no method trains on that.
        """
        # The fields are spelled out so that adding one to the format never changes a stored fingerprint.
        spec = self.spec
        takes = [[t.subject, t.name, t.action, t.start, t.frames, t.train_frames, t.held_out_for] for t in self.takes]
        shape = [spec.skeleton.parents, spec.skeleton.roles, spec.skeleton.parts, spec.fps, spec.history, spec.horizon]
        turns = [] if self.rotations is None else [_hash(self.rotations)]
        return digest([_hash(self.positions), takes, shape, *turns])

    @cached_property
    def root_fingerprint(self) -> str | None:
        return None if self.root is None else _hash(self.root)[:16]

    def rows(self, split: Split) -> np.ndarray:
        """The row of every frame in `split`."""
        spans = [take.rows(split) for take in self.takes]
        return np.concatenate([np.arange(span.start, span.stop) for span in spans])

    def poses(self, split: Split | Literal["all"], most: int | None = None) -> np.ndarray:
        """A copy of the split's frames, or of at `most` that many evenly spaced ones."""
        rows = np.arange(len(self.positions)) if split == "all" else self.rows(split)
        rows = rows[:: max(1, -(-len(rows) // most)) if most else 1]
        parts = np.array_split(rows, 1 + len(self.positions) // 200_000)
        return np.concatenate([self.positions[part] for part in streamed(parts)])

    def clips(self, starts: np.ndarray, length: int, rotations: bool = False) -> np.ndarray:
        """`[len(starts), length, J, 3]`, or with `rotations` `[len(starts), length, R, 4]`."""
        frames = self.rotations if rotations else self.positions
        assert frames is not None
        # A clip is one run of memory, so it is copied in one piece and not frame by frame.
        return np.moveaxis(np.lib.stride_tricks.sliding_window_view(frames, length, axis=0), -1, 1)[starts]

    def paths(self, starts: np.ndarray, length: int) -> np.ndarray:
        """`[len(starts), length, 3]`: the root's places."""
        assert self.root is not None
        return self.root[starts[:, None] + np.arange(length)]


def _hash(frames: np.ndarray) -> str:
    combined = hashlib.sha256()
    for piece in pieces(frames):
        combined.update(piece.data)
    return combined.hexdigest()
