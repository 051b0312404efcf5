"""A model folder as an MLflow model. It carries a copy of this package as its loader, so it holds no pickle."""

import warnings
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.model import MANIFEST, MODEL, Model, load_model
from raymotion.methods.registry import outside_module

_OPTIONS = {"k": 50, "seed": 0}
_REQUIREMENTS = ("filelock", "mlflow", "numpy", "pydantic", "pyyaml", "safetensors", "scikit-learn", "scipy", "torch")
"""What predicting imports. raymotion itself is on no index."""
_PACKAGE = Path(__file__).parents[1]


def save_pyfunc(model: Path, path: Path) -> Path:
    import mlflow.pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types import DataType, ParamSchema, ParamSpec

    specs = [ParamSpec(name, DataType.long, default) for name, default in _OPTIONS.items()]
    manifest = MODEL.read(model / MANIFEST)
    if manifest["recipe"].get("diversity_range"):
        specs.append(ParamSpec("diversity", DataType.double, DEFAULT_DIVERSITY))
    warnings.filterwarnings("ignore", ".*An input example was not provided")  # It would be a piece of the dataset.
    mlflow.pyfunc.save_model(
        str(path),
        loader_module=__name__,
        data_path=str(model),
        signature=ModelSignature(params=ParamSchema(specs)),
        code_paths=[str(path) for path in _code_of(manifest["method"])],
        pip_requirements=[f"{name}=={version(name).partition('+')[0]}" for name in _REQUIREMENTS],
    )
    return path


def _code_of(method: str) -> list[Path]:
    """List the code that a logged model carries.

    MLflow puts these first on the import path, so the package has to be whole, with its search spaces.
    """
    paths = [_PACKAGE, *([] if (_PACKAGE / "search_spaces").is_dir() else [_PACKAGE.parent / "search_spaces"])]
    if module := outside_module(method):
        paths.append(Path(next(iter(getattr(module, "__path__", [module.__file__])))))
    return [path for path in paths if path.exists()]


@dataclass(frozen=True)
class _Predictor:
    model: Model

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> np.ndarray:
        options: dict[str, Any] = _OPTIONS | (params or {})
        return self.model.sample(
            model_input, int(options["k"]), int(options["seed"]), diversity=options.get("diversity")
        )


def _load_pyfunc(data_path: str) -> _Predictor:
    """Load a logged model. MLflow calls this by its name."""
    return _Predictor(load_model(data_path))
