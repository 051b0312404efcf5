"""Time the import, the neighbour index and the core metrics on synthetic motion of Human3.6M's size.

Usage: python benchmarks/data_scale.py [MULTIPLE]

Each phase runs in a process of its own, so that its peak memory is its own. Metrics are timed only at a multiple of 1.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

import raymotion
from raymotion.data import demo
from raymotion.data.neighbours import NeighbourIndex, NeighbourRule
from raymotion.data.windows import scored_windows, training_windows

TAKES, FRAMES, TEST_WINDOWS, SAMPLES = 210, 2524, 5168, 50


def generate(folder: Path, multiple: int) -> str:
    """Each take is cut from the demo corpus's choreography, and faces a direction of its own."""
    source, rng = demo.generate(frames=FRAMES), np.random.default_rng(0)
    for take in range(TAKES * multiple):
        recording = source.recordings[take % len(source.recordings)]
        turn = Rotation.from_euler("z", rng.uniform(-np.pi, np.pi)).as_matrix()
        np.save(folder / f"S{take % 7}_{recording.action} {take}.npy", (recording.positions @ turn).astype(np.float32))
    skeleton = source.spec.skeleton
    description = {"joints": list(skeleton.joints), "parents": list(skeleton.parents), "fps": 50}
    (folder / "skeleton.yaml").write_text(yaml.safe_dump(description | {"validation": ["S4"], "test": ["S5", "S6"]}))
    return f"{TAKES * FRAMES * multiple:,} frames"


def import_and_index(folder: Path, multiple: int) -> str:
    corpus, rng = raymotion.load_data(folder, workspace=folder / ".results"), np.random.default_rng(0)
    index, windows = NeighbourIndex(corpus, "train", NeighbourRule()), training_windows(corpus)
    began = time.perf_counter()
    for _ in range(20):
        index.draw(windows.draw(16, rng), rng)
    return f"a batch's neighbours take {(time.perf_counter() - began) / 20 * 1000:.0f} ms"


def core_metrics(folder: Path, multiple: int) -> str:
    import torch

    from raymotion.evaluation.evaluator import Evaluator, Predictor
    from raymotion.evaluation.names import CORE
    from raymotion.training.process import configure_process

    configure_process()
    corpus = raymotion.load_data(folder, workspace=folder / ".results")
    evaluator = Evaluator(corpus, "test", windows=scored_windows(corpus, "test")[:TEST_WINDOWS])
    ready = 0.3 * torch.randn(64, SAMPLES, 100, 17, 3)
    began = time.perf_counter()
    evaluator.score(Predictor(lambda history, _: ready[: len(history)], SAMPLES), CORE)
    seconds = time.perf_counter() - began
    last = torch.from_numpy(corpus.positions[evaluator.windows.start + 24]).flatten(1)
    neighbours = (torch.cdist(last[::10], last) < 0.5).sum(1).float().mean()
    return f"{seconds:.1f} s of it for {len(last)} windows, with {neighbours:.0f} multimodal futures each"


def report(phase: Callable[[Path, int], str], folder: Path, multiple: int) -> None:
    began = time.perf_counter()
    remark = phase(folder, multiple)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"{phase.__name__} (synthetic): {time.perf_counter() - began:.1f} s, {peak:.2f} GB; {remark}", flush=True)


if __name__ == "__main__":
    times = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    with tempfile.TemporaryDirectory() as scratch:
        for each in (generate, import_and_index, core_metrics)[: 3 if times == 1 else 2]:
            process = multiprocessing.get_context("spawn").Process(target=report, args=(each, Path(scratch), times))
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(process.exitcode)
