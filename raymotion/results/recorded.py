"""Scores that `evaluate --name` recorded, so that a model from elsewhere can stand beside the sweeps."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from raymotion.evaluation.own_metrics import OwnMetric, register
from raymotion.results.point import Point
from raymotion.storage.formats import EVALUATION, to_body
from raymotion.storage.run_folder import MODEL_FILE, WEIGHTS
from raymotion.storage.workspace import is_name

EVALUATIONS = "evaluations"


@dataclass(frozen=True)
class Recorded:
    """A point, and what it was scored on."""

    point: Point
    data: str
    fingerprint: str
    samples: int
    outlier_floor: float
    model: str = ""
    """The folder of the model that was scored, if that is known. It is relative if it lies in the workspace."""
    weights: str = ""
    """The hash of that model's files."""
    own_metrics: tuple[OwnMetric, ...] = ()

    def __post_init__(self) -> None:
        register(self.own_metrics)

    @classmethod
    def read(cls, path: Path) -> Self:
        return EVALUATION.parse(cls, EVALUATION.read(path), path)

    @property
    def name(self) -> str:
        return self.point.name

    def compares_with(self, fingerprint: str, samples: int) -> bool:
        """Tell whether it may stand beside scores on that data. One future scores as any number of copies would."""
        return self.fingerprint == fingerprint and self.samples in (1, samples)

    def is_outdated(self, root: Path) -> bool:
        """Tell whether another model has taken the place of the one that was scored."""
        return bool(self.model) and weights_hash(root / self.model) not in ("", self.weights)

    def path(self, root: Path) -> Path:
        point = self.point
        return root / EVALUATIONS / self.name / f"{self.fingerprint}-{point.split}-{point.protocol}-{self.samples}.json"

    def write(self, root: Path) -> Path:
        EVALUATION.write(self.path(root), to_body(self))
        return self.path(root)


def weights_hash(model: Path) -> str:
    """Tell one model from another. Empty if the folder has none."""
    if not (model / WEIGHTS).is_file():
        return ""
    return hashlib.sha256((model / WEIGHTS).read_bytes() + (model / MODEL_FILE).read_bytes()).hexdigest()[:16]


def recorded_in(root: Path, name: str | None = None) -> list[Recorded]:
    """Read the scores that were recorded under one name, or under all."""
    if name is not None and not is_name(name):
        return []
    folders = (root / EVALUATIONS).glob("[!.]*") if name is None else [root / EVALUATIONS / name]
    return [Recorded.read(path) for folder in sorted(folders) for path in sorted(folder.glob("[!.]*.json"))]


def points_of(recorded: Iterable[Recorded], split: str, protocol: str = "dlow") -> list[Point]:
    return [each.point for each in recorded if (each.point.split, each.point.protocol) == (split, protocol)]
