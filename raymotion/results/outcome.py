"""The result of one job, and its `outcome.json`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, with_config

from raymotion.errors import DivergedError, InputError, RunError, explained, traceback_of
from raymotion.results.point import Notes, Point, merged, middle
from raymotion.results.seeds import Curve, is_unstable
from raymotion.storage import Folder
from raymotion.storage.formats import FAILURE, OUTCOME, to_body

OUTCOME_FILE = "outcome.json"
ERROR_FILE = "error.txt"
FAILURE_FILE = "failure.json"

State = Literal["complete", "stopped", "pruned", "paused", "failed"]
"""A job that has `stopped` at a rung keeps its checkpoint, until its sweep promotes or prunes it."""


@with_config(ConfigDict(arbitrary_types_allowed=True))
@dataclass(frozen=True)
class JobResult:
    state: State
    points: list[Point] = field(default_factory=list)
    """One for each diversity setting, or a single one. A pruned job has those of its last rung."""
    curves: dict[str, Curve] = field(default_factory=dict)
    seconds: float = 0.0
    trained: list[str] = field(default_factory=list)
    """The stages that were not taken from the cache."""
    classifiers: dict[str, str] = field(default_factory=dict)
    """The identities of the classifiers and the pose prior behind the metrics."""
    core_seconds: float = 0.0
    """Of training every stage, shared ones included, over all resumptions."""
    execution: dict[str, str] = field(default_factory=dict)
    """How each stage ran, such as `bf16, compiled`."""
    code: str = ""
    """The fingerprint of the code that finished it."""
    code_note: str = ""
    """Says so if that is not the code that its run or sweep began with."""
    outlier_floor: float = 0.0
    """The least threshold of its `pose_outliers`, as a share of the body's size."""
    notes: Notes = ()
    """What its scores must say of how it went for its recipe's `min_apd`."""
    steered_weights: dict[str, float] = field(default_factory=dict)
    """Those at which it ended."""
    diversity: float | None = None
    """The setting in its range that reaches that APD."""
    error: InputError | RunError | None = None

    @property
    def metrics(self) -> dict[str, float]:
        """Those of its middle point. Empty if it was never scored."""
        return middle(self.points).metrics if self.points else {}

    def described(self, **fields: Any) -> list[Point]:
        """Give its points with what training has shown, and with the `fields` that say whose they are."""
        training: dict[str, Any] = {
            "core_seconds": self.core_seconds,
            "is_unstable": any(map(is_unstable, self.curves.values())),
        }
        notes = merged(*fields.pop("notes", ()), *self.notes)
        return [replace(point, notes=notes, **training | fields) for point in self.points]

    def save(self, folder: Folder, name: str = OUTCOME_FILE) -> None:
        folder.write(name, OUTCOME.dumps(to_body(self)).encode())

    @classmethod
    def load(cls, folder: Folder, name: str = OUTCOME_FILE) -> Self | None:
        """Read a complete or pruned job's result. For any other job, give None."""
        origin = f"{folder}/{name}"
        return OUTCOME.parse(cls, OUTCOME.loads(folder.read(name), origin), origin) if folder.has(name) else None

    @classmethod
    def failed(cls, folder: Folder, error: Exception, seconds: float = 0.0) -> Self:
        """Write the cause and the traceback into the job's folder, and point the message there."""
        error = explained(error)
        cause = "diverged" if isinstance(error, DivergedError) else "crashed"
        folder.write(FAILURE_FILE, FAILURE.dumps({"cause": cause}).encode())
        folder.write(ERROR_FILE, f"{error}\n\n{traceback_of(error)}".encode(errors="replace"))
        if not isinstance(error, InputError):
            error.args = (f"{error} The traceback is in {folder}/{ERROR_FILE}",)
        return cls("failed", seconds=seconds, error=error)


def failure_in(folder: Path) -> str:
    """Say why a job that ended in an error has no scores."""
    file = folder / FAILURE_FILE
    return f"{FAILURE.read(file)['cause'] if file.is_file() else 'failed'} and has no scores"
