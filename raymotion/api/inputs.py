"""Open what the other functions work on."""

import math
from pathlib import Path

from raymotion.cluster.reading import parse_files
from raymotion.data.catalog import DEMO, open_corpus
from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.methods.model import Model, load_model
from raymotion.methods.registry import canonical_name, method_class
from raymotion.storage.workspace import Workspace

Data = str | Path | Corpus
Where = str | Path | None


def load(folder: str | Path, device: str | None = None) -> Model:
    """Open a model folder. This needs neither Ray nor MLflow."""
    return load_model(folder, device)


def load_data(data: Data = DEMO, *, workspace: Where = None, storage: Where = None) -> Corpus:
    """Open `demo`, an imported name, or a path, which is imported on first use."""
    return corpus_in(Workspace.at(workspace, storage), data)


def corpus_in(workspace: Workspace, data: Data) -> Corpus:
    return data if isinstance(data, Corpus) else open_corpus(data, workspace, parse_files)


def known_method(method: str) -> str:
    method_class(method)
    return canonical_name(method)


def require_positive(**options: float | None) -> None:
    for flag, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{flag} must be above 0, not {value:g}.")
