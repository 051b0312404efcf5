"""Open what a command names: its data, and the weights of `--init`."""

import hashlib
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from safetensors.torch import save
from torch import Tensor

from raymotion.data.corpus import Corpus
from raymotion.datasets.catalog import open_corpus
from raymotion.datasets.leaks import with_leak
from raymotion.errors import InputError, listed
from raymotion.execution.ray.reading import parse_files
from raymotion.methods import Recipe, Schedule
from raymotion.methods.building import build_method
from raymotion.methods.model import Model, load_model, tensors_of
from raymotion.methods.state_dicts import fitting, read_state_dict, renamed_for
from raymotion.results.caveats import caveats_of_data
from raymotion.results.point import merged
from raymotion.storage.run_folder import MODEL_FOLDER
from raymotion.storage.workspace import Workspace
from raymotion.training.initial_weights import MOST_NAMED, InitialWeights

Data = str | Path | Corpus


logger = logging.getLogger(__name__)


def open_data(workspace: Workspace, data: Data) -> Corpus:
    return with_leak(data, workspace) if isinstance(data, Corpus) else open_corpus(data, workspace, parse_files)


@dataclass(frozen=True)
class WeightsSource:
    path: Path
    tensors: dict[str, Tensor]
    model: Model | None = None
    """None for a plain state dict."""

    @classmethod
    def open(cls, location: str | Path) -> Self:
        path = Path(location).expanduser().resolve()
        if path.is_file():
            return cls(path, read_state_dict(path))
        if not path.exists():
            raise InputError(f"--init {location} does not exist. Give a model's folder, or a file with a state dict.")
        model = load_model(path, "cpu")
        return cls(path, tensors_of(model.method), model)

    @property
    def name(self) -> str:
        """Such as `mine`, `weights.pt` or `first/trials/0003`."""
        path = self.path.parent if self.path.name == MODEL_FOLDER else self.path
        sweep = next((folder for folder in path.parents if (folder / "sweep.json").is_file()), None)
        return path.relative_to(sweep.parent).as_posix() if sweep else path.name

    def recipe_from(self, method: str, default: Recipe) -> Recipe:
        """Give a model's own recipe, so that its networks have the same sizes, with the schedules of `default`."""
        if self.model is None or self.model.name != method:
            return default
        fields = default.flat().items()
        schedules = {name: value for name, value in fields if name.rpartition(".")[2] in Schedule.model_fields}
        return self.model.method.recipe.replace(schedules, "--init")

    def prepared(
        self, method: str, recipe: Recipe, corpus: Corpus, workspace: Workspace
    ) -> tuple[InitialWeights, bytes]:
        """Give the weights' record and their file, with the model's own names. Warn of all that does not match."""
        target = build_method(method, recipe, corpus.spec, seed=0)
        own = target.state_dict()
        tensors = renamed_for(target, self.tensors, self.path)
        if not fitting(tensors, own):
            raise InputError(
                f"No tensor of --init {self.path} fits {method}. It has {_described(tensors)}, and the model has "
                f"{_described(own)}. Give the model the same sizes with --set."
            )
        kept = {name: tensor.detach().clone().contiguous() for name, tensor in tensors.items() if name in own}
        broken = [name for name, tensor in kept.items() if not tensor.isfinite().all()]
        if broken:
            raise InputError(f"--init {self.path} holds NaN or infinity, in {listed(broken)}. Give other weights.")
        missing = [name for name in own if name not in tensors]
        unused = [name for name in tensors if name not in own]
        if missing:
            logger.warning(f"Tensors that --init lacks start afresh: {listed(missing, MOST_NAMED)}.")
        if unused:
            logger.warning(f"Tensors of --init that the model lacks are left out: {listed(unused, MOST_NAMED)}.")

        content = save(kept)
        weights = InitialWeights(
            source=str(self.path),
            digest=hashlib.sha256(content).hexdigest()[:16],
            notes=merged(f"from the weights of {self.name}", *self._caveats(corpus, workspace)),
            frames=self.model.provenance.frames if self.model else "",
        )
        return weights, content

    def _caveats(self, corpus: Corpus, workspace: Workspace) -> list[str]:
        """Warn if a model does not suit the data, or was trained on what is held out here. Give notes for labels."""
        if self.model is None:
            return []
        notes = list(self.model.provenance.notes)
        if self.model.provenance.synthetic and not corpus.synthetic:
            notes.append("first trained on synthetic data")
        if self.model.spec.layout != corpus.spec.layout:
            logger.warning(f"--init is of {self.model.spec.describe()}, and the data has {corpus.spec.describe()}.")
        for split in ("validation", "test"):
            for caveat in caveats_of_data(self.model, corpus, split, workspace):
                logger.warning(f"The {split} split is {caveat} from --init, and the scores are labelled so.")
                notes.append(f"{split} split {caveat}")
        return notes


def _described(tensors: dict[str, Tensor]) -> str:
    return listed([f"{name} {list(tensor.shape)}" for name, tensor in tensors.items()], 3) or "none"
