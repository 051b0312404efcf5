"""The weights that a run or a sweep starts from. Its folder keeps a copy, so that it needs their source only once."""

from dataclasses import dataclass, replace
from typing import Any, Self

from safetensors.torch import load
from torch import nn

from raymotion.errors import listed
from raymotion.methods.state_dicts import fitting
from raymotion.storage import Folder
from raymotion.storage.run_folder import INITIAL_WEIGHTS, RunFolder

INIT = "init"
"""The key in a manifest's identity."""
MOST_NAMED = 8


@dataclass(frozen=True)
class InitialWeights:
    source: str
    """The path that they were read from."""
    digest: str
    notes: tuple[str, ...]
    """What every result must say."""
    frames: str = ""
    """Hashes of the frames that they were trained on, if those are known."""
    folder: Folder | None = None
    """Where their copy is."""

    @classmethod
    def of(cls, work: RunFolder) -> Self | None:
        """Give those that a stored run or sweep began with."""
        stored = work.stored().init
        return replace(cls(**stored, folder=work.shared), notes=tuple(stored["notes"])) if stored else None

    def store(self, content: bytes, work: RunFolder) -> None:
        """Keep them with new work. Call this while holding its folder exclusively."""
        if self.of(work) is None:
            for copy in work.copies:
                copy.write(INITIAL_WEIGHTS, content)
            record: dict[str, Any] = {name: value for name, value in vars(self).items() if name != "folder"}
            work.update_manifest(init=record)

    def load_into(self, method: nn.Module) -> str:
        """Load the tensors that fit. Give a warning that names the others, or nothing."""
        assert self.folder is not None
        tensors = load(self.folder.read(INITIAL_WEIGHTS))
        own = method.state_dict()
        fit = fitting(tensors, own)
        method.load_state_dict({name: tensors[name] for name in fit}, strict=False)
        misfits = [
            f"{name} is {list(tensor.shape)}, not {list(own[name].shape)}"
            for name, tensor in sorted(tensors.items())
            if name in own and name not in fit
        ]
        if not misfits:
            return ""
        return f"Tensors of --init with another shape start afresh: {listed(misfits, MOST_NAMED)}."
