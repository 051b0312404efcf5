"""Time the import, the neighbour index and an evaluation on synthetic motion of Human3.6M's size.

Usage: python benchmarks/data_scale.py [MULTIPLE]

Each phase runs in a process of its own, so that its peak memory is its own. Evaluations are timed only at a
multiple of 1, on one thread with nothing cached, and also in matmul units: the time of a 1024×1024 float32 product.
"""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

import raymotion
from raymotion.data.neighbours import NeighbourIndex, NeighbourRule
from raymotion.data.windows import scored_windows, training_windows
from raymotion.datasets import demo

TAKES, FRAMES, TEST_WINDOWS, SAMPLES = 210, 2524, 5168, 50
# Human3.6M's names bring in its five groups. They are dealt out to the takes, so the classifier cannot be perfect.
ACTIONS: tuple[str, ...] = ("Directions", "Discussion", "Eating", "Greeting", "Phoning", "Photo", "Posing", "Purchases")
ACTIONS += ("Sitting", "SittingDown", "Smoking", "Waiting", "WalkDog", "Walking", "WalkTogether")


def generate(folder: Path, multiple: int) -> str:
    """Each take is cut from the demo corpus's choreography, and faces a direction of its own."""
    source, rng = demo.generate(frames=FRAMES), np.random.default_rng(0)
    for take in range(TAKES * multiple):
        recording = source.recordings[take % len(source.recordings)]
        turn = Rotation.from_euler("z", rng.uniform(-np.pi, np.pi)).as_matrix()
        np.save(
            folder / f"S{take % 7}_{ACTIONS[take % len(source.recordings) % len(ACTIONS)]} {take}.npy",
            (recording.positions @ turn).astype(np.float32),
        )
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


def evaluate(method: str, metrics: str, folder: Path, multiple: int) -> str:
    """A model has its `quick` size and random weights, which cost as much to sample as trained ones."""
    import torch

    from raymotion.evaluation.evaluator import Evaluator
    from raymotion.evaluation.names import expand
    from raymotion.methods.building import build_method
    from raymotion.methods.registry import make_recipe
    from raymotion.storage import LocalFolder
    from raymotion.training.scoring import predictor_of, score

    torch.set_num_threads(1)
    corpus, square = raymotion.load_data(folder, workspace=folder / ".results"), torch.randn(1024, 1024)
    model = build_method(method, make_recipe(method, "quick", corpus.spec), corpus.spec, seed=0)
    unit = statistics.median(timeit.repeat(lambda: square @ square, timer=time.process_time, number=1, repeat=30))
    began = time.process_time()
    evaluator = Evaluator(corpus, "test", windows=scored_windows(corpus, "test")[:TEST_WINDOWS])
    with tempfile.TemporaryDirectory() as cache:
        score(evaluator, predictor_of(model, SAMPLES), LocalFolder(Path(cache)), expand([metrics])[0], details=True)
    units = (time.process_time() - began) / unit
    last = torch.from_numpy(corpus.positions[evaluator.windows.start + 24]).flatten(1)
    neighbours = (torch.cdist(last[::10], last) < 0.5).sum(1).float().mean()
    return f"{method}, {metrics}: {units:.0f} units of {1000 * unit:.1f} ms; {neighbours:.0f} multimodal futures each"


EVALUATIONS = [partial(evaluate, name, metrics) for name in ("zero-velocity", "gsps") for metrics in ("core", "all")]


def report(phase: Callable[[Path, int], str], folder: Path, multiple: int) -> None:
    began, name = time.perf_counter(), getattr(phase, "__name__", "evaluate")
    remark = phase(folder, multiple)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(
        f"{name} (synthetic): {time.perf_counter() - began:.1f} s, {peak:.2f} GB; {remark}",
        flush=True,
    )


if __name__ == "__main__":
    times = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    with tempfile.TemporaryDirectory() as scratch:
        for each in (generate, import_and_index, *EVALUATIONS)[: None if times == 1 else 2]:
            process = multiprocessing.get_context("spawn").Process(target=report, args=(each, Path(scratch), times))
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(process.exitcode)
