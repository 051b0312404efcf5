"""Open what the other functions work on."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from raymotion import limits
from raymotion.data.corpus import Corpus, checked_split
from raymotion.data.windows import evaluation_windows, training_windows
from raymotion.datasets.catalog import DEMO
from raymotion.errors import InputError
from raymotion.execution.options import Compute
from raymotion.execution.resources import checked_compute
from raymotion.experiments.inputs import Data, open_data
from raymotion.limits import require_at_most
from raymotion.methods import Method
from raymotion.methods.model import Model, load_model
from raymotion.methods.registry import canonical_name, method_class
from raymotion.provenance.references import reference_of
from raymotion.storage.workspace import Workspace

if TYPE_CHECKING:
    from raymotion.experiments.lifecycle import Setup

Where = str | Path | None
MethodName = str | type[Method[Any]]
_LIMITS = {
    "samples": limits.MOST_SAMPLES,
    "seeds": limits.MOST_SEEDS,
    "trials": limits.MOST_TRIALS,
    "time": limits.MOST_SECONDS,
    "seconds": 86_400,
    "steps": limits.MOST_WORKERS,
    "threads": limits.MOST_WORKERS,
}


class LoadedCorpus(Corpus):
    """A corpus (a dataset of motion takes), with what only the layers above `data` can offer."""

    def to_ray_dataset(self, split: str = "train", *, seed: int | None = None) -> Any:
        """The split's windows as a lazy `ray.data.Dataset`. If no Ray is running, this starts a local one.

        Args:
            split: `train` or `full` for a window at every frame; `validation` or `test` for the scored windows.
            seed: Shuffle the windows. That is far cheaper here, before their frames are gathered, than afterwards.

        Returns:
            Rows of `history [H, J, 3]`, `future [T, J, 3]` and `action`, an index into `corpus.actions`.

        Example:
            >>> batch = raymotion.load_data("demo").to_ray_dataset("train", seed=0).take_batch(32)
        """
        from raymotion.execution.ray.data import window_dataset

        windows = (training_windows if split in ("train", "full") else evaluation_windows)(self, checked_split(split))
        order = slice(None) if seed is None else np.random.default_rng(seed).permutation(len(windows))
        return window_dataset(self, windows[order])


def load(folder: str | Path, device: str | None = None) -> Model:
    """Open a trained model. This needs neither Ray nor MLflow.

    Args:
        folder: A model's folder, or that of the run or trial around it.
        device: A torch device. The default is a GPU if there is one.

    Returns:
        The model. Its `sample` method predicts futures.

    Example:
        >>> futures = raymotion.load("results/runs/mine").sample(history, k=50)
    """
    return load_model(folder, device)


def load_data(data: Data = DEMO, *, workspace: Where = None, storage: Where = None) -> LoadedCorpus:
    """Open a corpus (a dataset of motion takes).

    Args:
        data: `demo`, an imported name, or a path, which is imported on first use.
        workspace: Where results live. The default is `RAYMOTION_WORKSPACE`, or `./results`.
        storage: What all nodes share, such as `s3://BUCKET/FOLDER`. The default is `RAYMOTION_STORAGE`.

    Returns:
        The corpus, with its `positions`, `takes`, `actions` and `spec`.

    Example:
        >>> raymotion.load_data("demo").spec.describe()
    """
    corpus = open_data(Workspace.at(workspace, storage), data)
    return LoadedCorpus(**{field.name: getattr(corpus, field.name) for field in fields(Corpus)})


def known_method(method: MethodName) -> str:
    name = reference_of(method)
    method_class(name)
    return canonical_name(name)


def require_in_range(**options: float | None) -> None:
    """Refuse an option that is not above 0, or is above its limit."""
    for flag, value in options.items():
        if value is not None and not value > 0:
            raise InputError(f"--{flag} must be above 0, not {value}.")
        require_at_most(f"--{flag}", value, _LIMITS[flag])


def location_of(work: Any) -> str | Path:
    """Give a name or a path as it is, and the folder of what `run_sweep` or `train` has returned."""
    if isinstance(work, str | Path):
        return work
    if hasattr(work, "folder"):
        return Path(work.folder)
    if isinstance(getattr(work, "model", None), Path):
        return Path(work.model.parent)
    raise InputError(f"A {type(work).__name__} names no sweep or run. Give a name, a folder, or its result.")


def as_path(location: Where) -> Path | None:
    return None if location is None else Path(location).expanduser()


def setup_for(
    method: MethodName, data: Data, compute: Compute, allow_code_change: bool, workspace: Where, storage: Where
) -> "Setup":
    """Check the method and the compute options, and open the data."""
    from raymotion.experiments.lifecycle import Setup

    name = known_method(method)
    home = Workspace.at(workspace, storage)
    checked_compute(compute)
    return Setup(name, open_data(home, data), home, compute, allow_code_change)
