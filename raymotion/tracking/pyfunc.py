"""A model folder as an MLflow model. It holds no pickle, and of the user's files only those that its method needs."""

import json
import re
import shutil
import tempfile
import warnings
from dataclasses import dataclass
from importlib.metadata import distribution, packages_distributions, version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.model import Model, Provenance, load_model
from raymotion.methods.registry import method_class, module_of
from raymotion.provenance.opened import SETTINGS_SUFFIXES
from raymotion.provenance.sources import OWN_PACKAGE, Source, import_root, sources_of
from raymotion.storage import LocalFolder
from raymotion.storage.formats import MODEL
from raymotion.storage.run_folder import MODEL_FILE, PATH_WEIGHTS, WEIGHTS
from raymotion.version import __version__

LARGEST_SETTINGS = 1 << 20
_OPTIONS = {"k": 50, "seed": 0}
_PINNED = ("mlflow", "numpy", "torch")
_PRIVATE = re.compile(r"(^|/)\.|secret|credential|passw|token|(?<![a-z])keys?(?![a-z])", re.IGNORECASE)


def save_pyfunc(model: Path, path: Path) -> Path:
    import mlflow.pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types import DataType, ParamSchema, ParamSpec

    specs = [ParamSpec(name, DataType.long, default) for name, default in _OPTIONS.items()]
    manifest = MODEL.read(model / MODEL_FILE)
    if manifest["recipe"].get("diversity_range"):
        own = manifest["provenance"].get("diversity")
        specs.append(ParamSpec("diversity", DataType.double, DEFAULT_DIVERSITY if own is None else own))
    warnings.filterwarnings("ignore", ".*An input example was not provided")  # It would be a piece of the dataset.
    method_class(manifest["method"])
    module = module_of(manifest["method"])
    sources = [source for source in sources_of([module]) if not source.is_own]
    with tempfile.TemporaryDirectory() as scratch:
        code = Path(scratch, "code")
        _copy_code(module, sources, Provenance.model_validate(manifest["provenance"]), code)
        data = Path(scratch, "model")
        data.mkdir()
        for name in (MODEL_FILE, WEIGHTS, *[PATH_WEIGHTS] * manifest.get("has_root_path", False)):
            shutil.copyfile(model / name, data / name)
        mlflow.pyfunc.save_model(
            str(path),
            loader_module=__name__,
            data_path=str(data),
            signature=ModelSignature(params=ParamSchema(specs)),
            code_paths=[str(top) for top in sorted(code.glob("*"))] or None,
            pip_requirements=[_own_requirement(), *_pinned_libraries(sources)],
        )
    return path


def _copy_code(module: str, sources: list[Source], trained: Provenance, folder: Path) -> None:
    """Copy the source files that the method imports, and the files of settings that it reads from beside them."""
    files = {source.name: source.text for source in sources}
    inputs = trained.code.inputs if trained.code else {}
    for name in inputs:
        file = import_root(module) / name
        is_settings = file.suffix in SETTINGS_SUFFIXES and not _PRIVATE.search(name)
        is_needed = (is_settings or file.suffix == ".py") and not Path(name).is_absolute()
        if is_needed and file.is_file() and file.stat().st_size <= LARGEST_SETTINGS:
            files[name] = file.read_bytes()
    for name, content in files.items():
        LocalFolder(folder).write(name, content)


def _own_requirement() -> str:
    """Name raymotion by where it was installed from. It is on no index, where its name could be a stranger's."""
    origin = json.loads(distribution(OWN_PACKAGE).read_text("direct_url.json") or "{}")
    if not origin:
        return f"{OWN_PACKAGE}=={__version__}"
    parts = urlsplit(origin["url"])
    url = (
        origin["url"] if parts.scheme == "ssh" else origin["url"].replace(parts.netloc, parts.netloc.rpartition("@")[2])
    )
    if checkout := origin.get("vcs_info"):
        url = f"{checkout['vcs']}+{url}@{checkout['commit_id']}"
    return f"{OWN_PACKAGE} @ {url}"


def _pinned_libraries(sources: list[Source]) -> list[str]:
    """Pin the libraries that decide the futures, and those that the method imports."""
    imported = {name.partition(".")[0] for source in sources for name in source.syntax.imports}
    imported -= {OWN_PACKAGE, *(source.module.partition(".")[0] for source in sources)}
    providers = packages_distributions() if imported else {}
    names = {name for package in imported - set(_PINNED) for name in providers.get(package, ())}
    return [f"{name}=={version(name).partition('+')[0]}" for name in sorted({*names, *_PINNED})]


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
