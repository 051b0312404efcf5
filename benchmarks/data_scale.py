"""Time the import, evaluations and a run of `anchors` on synthetic motion of Human3.6M's size.

Usage: python benchmarks/data_scale.py [MULTIPLE] [--only WORD]

Each phase runs in a process of its own, so that its peak memory is its own. Evaluations and the run are timed only at
a multiple of 1, on one thread with nothing cached, and also in matmul units: the time of a 1024×1024 float32 product.
`--only evaluate` or `--only train` leaves the other out.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import torch
import yaml
from scipy.spatial.transform import Rotation

import raymotion
from raymotion.data.frames import on_device
from raymotion.data.neighbours import NeighbourIndex, NeighbourRule
from raymotion.data.windows import scored_windows, training_windows
from raymotion.datasets import demo
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.names import expand
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.scaling.bench import matmul_unit
from raymotion.storage import LocalFolder
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.predictor import predictor_of
from raymotion.training.run import run_job
from raymotion.training.scoring import score

TAKES, FRAMES, TEST_WINDOWS, SAMPLES = 210, 2524, 5168, 50
# Human3.6M's names bring in its five groups. They are dealt out to the takes, so the classifier cannot be perfect.
ACTIONS: tuple[str, ...] = ("Directions", "Discussion", "Eating", "Greeting", "Phoning", "Photo", "Posing", "Purchases")
ACTIONS += ("Sitting", "SittingDown", "Smoking", "Waiting", "WalkDog", "Walking", "WalkTogether")


def generate(folder: Path, multiple: int) -> str:
    """Each take is cut from the demo corpus's choreography, and faces a direction of its own."""
    source = demo.generate(frames=FRAMES)
    rng = np.random.default_rng(0)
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
    index = NeighbourIndex(corpus, "train", NeighbourRule(), on_device(corpus.positions, torch.device("cpu")))
    windows = training_windows(corpus)
    began = time.perf_counter()
    for _ in range(20):
        index.draw(windows.draw(16, rng), rng)
    return f"a batch's neighbours take {(time.perf_counter() - began) / 20 * 1000:.0f} ms"


def evaluate(method: str, metrics: str, folder: Path, multiple: int) -> str:
    """A model has its `quick` size and random weights, which cost as much to sample as trained ones."""
    corpus = raymotion.load_data(folder, workspace=folder / ".results")
    model = build_method(method, make_recipe(method, "quick", corpus.spec), corpus.spec, seed=0)
    unit = matmul_unit()
    began = time.process_time()
    evaluator = Evaluator(corpus, "test", windows=scored_windows(corpus, "test")[:TEST_WINDOWS])
    with tempfile.TemporaryDirectory() as cache:
        score(evaluator, predictor_of(model, SAMPLES), LocalFolder(Path(cache)), expand([metrics])[0], details=True)
    units = (time.process_time() - began) / unit
    last = torch.from_numpy(corpus.positions[evaluator.windows.start + 24]).flatten(1)
    neighbours = (torch.cdist(last[::10], last) < 0.5).sum(1).float().mean()
    return f"{method}, {metrics}: {units:.0f} units of {1000 * unit:.1f} ms; {neighbours:.0f} multimodal futures each"


class TrainingClock(Callback):
    ended = 0.0

    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        self.ended = time.process_time()


def train(folder: Path, multiple: int) -> str:
    """Run the job of `train anchors --budget standard --full`, which scores five points on the test split."""
    corpus = raymotion.load_data(folder, workspace=folder / ".results")
    recipe = make_recipe("anchors", "standard", corpus.spec)
    job = Job("anchors", recipe, 0, LocalFolder(folder / ".run"), LocalFolder(folder / ".stages"), split="full")
    clock = TrainingClock()
    unit = matmul_unit()
    began = time.process_time()
    run_job(job, clock, corpus, ProcessGroup(torch.device("cpu")))
    training = (clock.ended - began) / unit
    scoring = (time.process_time() - clock.ended) / unit
    return (
        f"anchors, standard: {training:.0f} units of {1000 * unit:.1f} ms for {recipe.steps} steps, and {scoring:.0f} "
        f"to score five points on {len(scored_windows(corpus, 'test'))} windows"
    )


def report(name: str, phase: Callable[[Path, int], str], folder: Path, multiple: int) -> None:
    torch.set_num_threads(1)
    began = time.perf_counter()
    remark = phase(folder, multiple)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"{name} (synthetic): {time.perf_counter() - began:.1f} s, {peak:.2f} GB; {remark}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("multiple", type=int, nargs="?", default=1)
    parser.add_argument("--only", choices=["evaluate", "train"])
    options = parser.parse_args()

    phases: list[tuple[str, Callable[[Path, int], str]]] = [("generate", generate), ("import", import_and_index)]
    if options.multiple == 1 and options.only != "train":
        for method, metrics in product(("zero-velocity", "gsps"), ("core", "all")):
            phases.append(("evaluate", partial(evaluate, method, metrics)))
    if options.multiple == 1 and options.only != "evaluate":
        phases.append(("train", train))
    with tempfile.TemporaryDirectory() as scratch:
        for name, phase in phases:
            arguments = (name, phase, Path(scratch), options.multiple)
            process = multiprocessing.get_context("spawn").Process(target=report, args=arguments)
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(process.exitcode)


if __name__ == "__main__":
    main()
