"""A model folder as an MLflow model. It names this module as its loader, so it holds no pickle."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.model import MANIFEST, MODEL, Model, load_model
from raymotion.version import __version__

_OPTIONS = {"k": 50, "seed": 0}


def save_pyfunc(model: Path, path: Path) -> Path:
    import mlflow.pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types import DataType, ParamSchema, ParamSpec

    specs = [ParamSpec(name, DataType.long, default) for name, default in _OPTIONS.items()]
    if MODEL.read(model / MANIFEST)["recipe"].get("diversity_range"):
        specs.append(ParamSpec("diversity", DataType.double, DEFAULT_DIVERSITY))
    warnings.filterwarnings("ignore", ".*An input example was not provided")  # It would be a piece of the dataset.
    mlflow.pyfunc.save_model(
        str(path),
        loader_module=__name__,
        data_path=str(model),
        signature=ModelSignature(params=ParamSchema(specs)),
        pip_requirements=[f"raymotion=={__version__}"],
    )
    return path


@dataclass(frozen=True)
class _Predictor:
    model: Model

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> np.ndarray:
        options: dict[str, Any] = _OPTIONS | (params or {})
        return self.model.sample(
            model_input, int(options["k"]), int(options["seed"]), diversity=options.get("diversity")
        )


def _load_pyfunc(data_path: str) -> _Predictor:
    """MLflow calls this by its name."""
    return _Predictor(load_model(data_path))
