"""All that knows an old format. The step `KIND_N` changes a body of the version before N, in place, to version N."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from raymotion.storage import Folder

Body = dict[str, Any]


def _no_notes(method: str, fields: Mapping[str, Any]) -> tuple[str, ...]:
    return ()


@dataclass(frozen=True)
class Context:
    """What a step may need beside the document."""

    folder: Folder | None = None
    """The one that holds it."""
    identity: Mapping[str, Any] = field(default_factory=dict)
    """Of the sweep that it is part of."""
    trial_params: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    """Of that sweep."""
    recipe: Mapping[str, Any] = field(default_factory=dict)
    """The flat recipe that its fields change."""
    notes_of: Callable[[str, Mapping[str, Any]], tuple[str, ...]] = _no_notes
    """Says how a recipe with those fields departs from its method."""
    tensors: dict[str, Any] = field(default_factory=dict)
    """Those in the same file. A step may change them."""


Step = Callable[[Body, Context], None]


def notes_in(label: str) -> list[str]:
    """Split the comma-separated label that stood for a list of notes."""
    return ["pose penalty" if note == "pose pull" else note for note in label.split(", ") if note]
