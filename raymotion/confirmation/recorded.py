"""Scores that `evaluate --name` recorded, so that a model from elsewhere can stand beside the sweeps."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from raymotion.data.corpus import Corpus
from raymotion.evaluation.metrics import SHOWN
from raymotion.evaluation.point import Point, join_variants, with_variant
from raymotion.files import Format, digest
from raymotion.methods.model import MANIFEST, WEIGHTS
from raymotion.storage.workspace import Workspace, is_name
from raymotion.tracking.runs import MlflowCallback, prefixed

EVALUATION = Format("evaluation", 3)
EVALUATIONS = "evaluations"


@dataclass(frozen=True)
class Recorded:
    name: str
    data: str
    fingerprint: str
    split: str
    protocol: str
    samples: int
    metrics: dict[str, float]
    by_take: dict[str, list[float]]
    variant: str
    outlier_floor: float = 0.0
    """The floor of the threshold for `pose_outliers`. Version 1 had none."""
    model: str = ""
    """The folder of the model that was scored, from the workspace if it lies there. Versions 1 and 2 had none."""
    weights: str = ""
    """The hash of that model's files."""

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls(**EVALUATION.read(path))
        except TypeError as error:
            raise EVALUATION.damaged(path, error) from None

    @property
    def label(self) -> str:
        return with_variant("recorded", self.point.variant)

    @property
    def point(self) -> Point:
        # Only a single future is ever shown beside another number of them.
        variant = join_variants(self.variant, "1 sample" if self.samples == 1 else "")
        return Point(self.metrics, name=self.name, variant=variant, by_take=self.by_take)

    @property
    def shown(self) -> dict[str, Any]:
        return {name: self.metrics[name] for name in SHOWN if name in self.metrics}

    def compares_with(self, fingerprint: str, samples: int) -> bool:
        """Tell whether it may stand beside scores on that data. One future scores as any number of copies would."""
        return self.fingerprint == fingerprint and self.samples in (1, samples)

    def is_outdated(self, root: Path) -> bool:
        """Tell whether another model has taken the place of the one that was scored."""
        return bool(self.model) and weights_hash(root / self.model) not in ("", self.weights)

    def path(self, root: Path) -> Path:
        return root / EVALUATIONS / self.name / f"{self.fingerprint}-{self.split}-{self.protocol}-{self.samples}.json"

    def write(self, root: Path) -> Path:
        EVALUATION.write(self.path(root), asdict(self))
        return self.path(root)


def weights_hash(model: Path) -> str:
    """Tell one model from another. Empty if the folder has none."""
    if not (model / WEIGHTS).is_file():
        return ""
    return hashlib.sha256((model / WEIGHTS).read_bytes() + (model / MANIFEST).read_bytes()).hexdigest()[:16]


def model_reference(model: Path, root: Path) -> str:
    return model.relative_to(root).as_posix() if model.is_relative_to(root) else str(model)


def recorded_in(root: Path, name: str | None = None) -> list[Recorded]:
    """Read the scores that were recorded under one name, or under all."""
    if name is not None and not is_name(name):
        return []
    folders = (root / EVALUATIONS).glob("[!.]*") if name is None else [root / EVALUATIONS / name]
    return [Recorded.read(path) for folder in sorted(folders) for path in sorted(folder.glob("[!.]*.json"))]


def log_recorded(record: Recorded, corpus: Corpus, workspace: Workspace, say: Callable[[str], None]) -> None:
    """Log the scores in MLflow. Other scores under the same name get a run of their own."""
    tags = {"kind": "recorded", "method": record.name, "split": record.split, "protocol": record.protocol}
    tags["variant"] = record.variant
    with MlflowCallback(workspace, corpus, say, digest(asdict(record)), record.point.title, tags) as mlflow:
        mlflow.start({"samples": record.samples})
        # Only validation scores under the sweeps' own protocol take the plain names, which MLflow's charts compare.
        prefix = record.split if record.protocol == "dlow" else f"{record.split}_{record.protocol}"
        mlflow.log(0, record.metrics if prefix == "validation" else prefixed(prefix, record.metrics))
