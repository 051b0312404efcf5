"""Write a model as a `torch.export` program or an ONNX file, which run without raymotion."""

import io
import json
import logging
import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from raymotion.errors import InputError, RunError, is_exhaustion, summary
from raymotion.limits import MOST_SAMPLES, require_at_most
from raymotion.methods.model import Model
from raymotion.methods.sampling import sample
from raymotion.runtime.seeds import seeded
from raymotion.storage.outputs import output_file
from raymotion.version import __version__

DESCRIPTION_KEY = "raymotion.json"
TOLERANCE = 1e-3
"""In metres. An export that is further from the model than this is not written."""
_ONNX_PACKAGES = ("onnx", "onnxscript", "onnxruntime")


_SIZED = {torch.randn: "randn", torch.rand: "rand"}
_LIKE = {torch.randn_like: "randn", torch.rand_like: "rand"}


@dataclass(frozen=True)
class Exported:
    out: Path
    inputs: dict[str, list[int]]
    outputs: dict[str, list[int]]
    """The shapes, by name and in order."""
    difference: float
    """The largest between the file's outputs and the model's, on a test input."""
    data: str
    synthetic: bool


class Sampler(nn.Module):
    """All that `Model.sample` does to a history, the heading and the bone lengths included, with noise as an input."""

    def __init__(self, model: Model, samples: int, diversity: float | None) -> None:
        super().__init__()
        self.method = model.method
        self.root_path = model.path_network if model.spec.rooted else None
        self._samples = samples
        self._diversity = diversity

    def forward(self, history: Tensor, noise: Tensor) -> tuple[Tensor, ...]:
        with NoiseFrom(noise):
            return tuple(self.draw(history).values())

    def draw(self, history: Tensor) -> dict[str, Tensor]:
        poses = history - history[:, :, :1] if self.root_path else history
        futures, probabilities = sample(self.method, poses, self._samples, diversity=self._diversity)
        paths = self.root_path(poses, futures, history[:, :, 0]) if self.root_path else None
        outputs = {"futures": futures, "probabilities": probabilities, "paths": paths}
        return {name: output for name, output in outputs.items() if output is not None}


def export_model(model: Model, out: Path, samples: int, batch: int, diversity: float | None) -> Exported:
    """Write the model for `batch` histories at a time, having checked the file against it."""
    is_onnx = out.suffix.lower() == ".onnx"
    if min(samples, batch) < 1:
        raise InputError("--samples and --batch must be at least 1.")
    require_at_most("--samples times --batch", samples * batch, MOST_SAMPLES)
    _require_exportable(model, is_onnx)
    sampler = Sampler(model, samples, diversity).eval().requires_grad_(False)
    with seeded(0), torch.no_grad():
        history = _some_history(model, batch)
        with NoiseFrom(None) as counted:
            names = list(sampler.draw(history))
        traced = (history, torch.randn(max(1, counted.size)))
        tested = (_some_history(model, batch), torch.randn(max(1, counted.size)))
        expected = sampler(*tested)
    inputs = {name: list(value.shape) for name, value in zip(("history", "noise"), tested, strict=True)}
    outputs = {name: list(value.shape) for name, value in zip(names, expected, strict=True)}
    description = _description(model, diversity) | {"inputs": inputs, "outputs": outputs, "draws": counted.draws}

    try:
        program = _traced(sampler, traced)
        content, found = (_as_onnx if is_onnx else _as_program)(program, description, tested)
    except Exception as error:  # The exporters raise many kinds for code that they cannot follow.
        if is_exhaustion(error) or isinstance(error, OSError | InputError):
            raise
        other = "Try a .pt2 file" if is_onnx else "Its `sample` must be torch code that does not branch on values"
        raise InputError(f"{model.name} cannot be exported ({summary(error)[:300]}). {other}.") from None
    difference = max(float(abs(own - wanted.numpy()).max()) for own, wanted in zip(found, expected, strict=True))
    if not difference <= TOLERANCE:
        raise RunError(f"The export of {model.name} is {difference:.2g} off the model, so it was not written.")
    # Python writes the file, because torch's own writer aborts the process on a full disk.
    with output_file(out) as scratch:
        scratch.write_bytes(content)
    return Exported(out, inputs, outputs, difference, model.provenance.data, model.provenance.synthetic)


def _require_exportable(model: Model, is_onnx: bool) -> None:
    if model.method.uses_rotations:
        raise InputError(f"This {model.name} model predicts rotations, and only models of positions can be exported.")
    if model.method.recipe.draws:
        raise InputError(f"This {model.name} model clusters its draws by k-means, which cannot be exported.")
    if is_onnx and not all(map(find_spec, _ONNX_PACKAGES)):
        raise InputError("An .onnx file needs the [onnx] extra. Run `pip install '.[onnx]'`, or write a .pt2 file.")


def _some_history(model: Model, batch: int) -> Tensor:
    """Make up slow motions of a body with the model's bone lengths, away from the origin."""
    spec = model.spec
    lengths = torch.tensor(model.provenance.bone_lengths or [0.2] * (spec.joints - 1))
    steps = 0.02 * torch.randn(batch, spec.history, spec.joints - 1, spec.dims)
    directions = nn.functional.normalize(torch.randn_like(steps[:, :1]) + steps.cumsum(1), dim=-1)
    return (
        torch.from_numpy(spec.skeleton.chain_matrix()) @ (directions * lengths[:, None]) + 1 + steps[:, :, :1].cumsum(1)
    )


def _description(model: Model, diversity: float | None) -> dict[str, Any]:
    spec = model.spec
    return {
        "raymotion": __version__,
        "method": model.name,
        "data": model.provenance.data,
        "synthetic": model.provenance.synthetic,
        "joints": spec.skeleton.joints,
        "parents": spec.skeleton.parents,
        "fps": spec.fps,
        "diversity": diversity,
    }


def _traced(sampler: Sampler, example: tuple[Tensor, Tensor]) -> torch.export.ExportedProgram:
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        program = torch.export.export(sampler, example, strict=False)
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # It names the user's folders.
    return program


def _as_program(
    program: torch.export.ExportedProgram, description: dict[str, Any], inputs: tuple[Tensor, Tensor]
) -> tuple[bytes, list[np.ndarray]]:
    """Give the file's content, and what it makes of `inputs`."""
    content = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        torch.export.save(program, content, extra_files={DESCRIPTION_KEY: json.dumps(description)})
    module = program.module()
    outputs = module(*inputs)
    if not torch.equal(outputs[0], module(*inputs)[0]):
        raise ValueError("it draws random numbers by other functions than randn, rand and randperm")
    return content.getvalue(), [value.numpy() for value in outputs]


def _as_onnx(
    program: torch.export.ExportedProgram, description: dict[str, Any], inputs: tuple[Tensor, Tensor]
) -> tuple[bytes, list[np.ndarray]]:
    """Give the file's content, and what ONNX Runtime makes of `inputs`."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    for library in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(library).setLevel(logging.ERROR)
    names: dict[str, Any] = {"input_names": list(description["inputs"]), "output_names": list(description["outputs"])}
    with warnings.catch_warnings(action="ignore"):
        converted = torch.onnx.export(program, verbose=False, **names)
    assert converted is not None
    converted.model.metadata_props[DESCRIPTION_KEY] = json.dumps(description)
    content = converted.model_proto.SerializeToString()
    onnxruntime.disable_telemetry_events()
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    feed = {name: value.numpy() for name, value in zip(names["input_names"], inputs, strict=True)}
    return content, list(session.run(None, feed))


class NoiseFrom(TorchFunctionMode):
    """Inside this mode, each of torch's usual draws takes the next numbers of `noise`. Without it, they are drawn."""

    def __init__(self, noise: Tensor | None) -> None:
        super().__init__()
        self._noise = noise
        self.draws: list[tuple[str, list[int]]] = []
        """The function and the shape of each draw so far."""

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.draws)

    def __torch_function__(self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if function is torch.randperm:
            return self._take("randperm", [args[0]]).argsort()
        if function in _LIKE:
            kind = _LIKE[function]
            shape = args[0].shape
        elif function in _SIZED:
            kind = _SIZED[function]
            sizes = (kwargs["size"],) if "size" in kwargs else args
            shape = sizes if isinstance(sizes[0], int) else sizes[0]
        else:
            return function(*args, **kwargs)
        normal = self._take(kind, [int(length) for length in shape])
        return normal if kind == "randn" else (0.5 + 0.5 * torch.erf(normal / math.sqrt(2))).clamp(0, 1 - 1e-7)

    def _take(self, kind: str, shape: list[int]) -> Tensor:
        start = self.size
        self.draws.append((kind, shape))
        return torch.randn(shape) if self._noise is None else self._noise[start : self.size].reshape(shape)
