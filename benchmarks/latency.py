"""Time 50 futures of one history on one thread: `python benchmarks/latency.py [METHOD] [BUDGET]`.

The model has Human3.6M's shape. Its weights are untrained, which does not change the time.
"""

import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import torch

from raymotion.datasets.readers.benchmarks import H36M_SPEC
from raymotion.deploy.export import export_model
from raymotion.methods.building import build_method
from raymotion.methods.model import Model, Provenance
from raymotion.methods.registry import make_recipe
from raymotion.runtime.process import configure_process

SPEC = H36M_SPEC.model_copy(update={"training_seconds": 7800, "has_new_subjects": True})
SAMPLES = 50


def milliseconds(call: Callable[[], object], repeats: int = 200) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return round(1000 * statistics.median(times), 2)


def main(name: str = "anchors", budget: str = "standard") -> None:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    torch.set_num_threads(1)
    configure_process()
    method = build_method(name, make_recipe(name, budget, SPEC), SPEC, seed=0).eval()
    origin = Provenance(data="none", fingerprint="", synthetic=True, split="train", seed=0)
    model = Model(name, method, origin, torch.device("cpu"))
    history = 0.2 * torch.randn(1, SPEC.history, SPEC.joints, 3)
    one_thread = onnxruntime.SessionOptions()
    one_thread.intra_op_num_threads = 1
    with tempfile.TemporaryDirectory() as folder:
        exported = export_model(model, Path(folder, "model.pt2"), SAMPLES, 1, None)
        program = torch.export.load(exported.out).module()
        exported = export_model(model, Path(folder, "model.onnx"), SAMPLES, 1, None)
        session = onnxruntime.InferenceSession(exported.out, one_thread)

    noise = torch.randn(exported.inputs["noise"])
    square = torch.randn(1024, 1024)
    with torch.no_grad():
        found = {
            "model.sample": milliseconds(lambda: model.sample(history, SAMPLES)),
            "pt2": milliseconds(lambda: program(history, noise)),
            "onnx": milliseconds(lambda: session.run(None, {"history": history.numpy(), "noise": noise.numpy()})),
            "matmul unit": milliseconds(lambda: square @ square, repeats=15),
        }
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
