"""How well each method uses a GPU, with 1, 4 and 8 trials on it. It needs neither Ray nor MLflow.

Usage, from the checkout's root:
  python -m benchmarks.gpu [--device cpu] [--data DATA] [--budget standard] [METHOD ...]

Each trial is a process with one thread, so by default more trials than cores are left out. Trials an hour are projected
from the last stage's steps and from scoring. The twin is the same step with the literal forms of
tests/support/literal.py. The gap is the largest between the scores of one model on this device and on the CPU, and it
fails the run if it is large.
"""

import argparse
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from functools import cache
from multiprocessing.synchronize import Barrier
from pathlib import Path
from typing import Any

import numpy as np
import torch

import raymotion
from raymotion.data.corpus import Corpus
from raymotion.data.windows import evaluation_windows, training_windows
from raymotion.doctor.steps import NoiseFromCpu
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.metrics import CORE
from raymotion.methods import Method
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.reporting.table import Table
from raymotion.results.columns import column_metrics
from raymotion.runtime.allocation import local_cpus
from raymotion.runtime.process import configure_process
from raymotion.training.distributed import ProcessGroup
from raymotion.training.freezing import prepare
from raymotion.training.loader import WindowLoader
from raymotion.training.predictor import predictor_of
from raymotion.training.trainer import Trainer
from tests.support.literal import literal_forms

METHODS = ("gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae", "anchors", "diffusion")
TRIALS = (1, 4, 8)
WARM_UP_STEPS, WINDOWS_SCORED, SAMPLES, SETTINGS = 3, 16, 50, 5
LARGEST_GAP = 0.02


@cache
def corpus_of(data: str, workspace: str) -> Corpus:
    return raymotion.load_data(data, workspace=workspace)


def seconds_each(work: Callable[[], object], seconds: float, device: torch.device) -> float:
    """Repeat `work` for about so long, and wait for the device only at the end."""
    began, count = time.perf_counter(), 0
    while not count or time.perf_counter() < began + seconds:
        work()
        count += 1
    torch.ones((), device=device).item()
    return (time.perf_counter() - began) / count


def evaluator_of(corpus: Corpus, device: torch.device) -> Evaluator:
    windows = evaluation_windows(corpus, "validation")
    return Evaluator(corpus, "validation", device=device, windows=windows[:: 1 + len(windows) // WINDOWS_SCORED])


def gap_to_cpu(method: Method[Any], corpus: Corpus, device: torch.device) -> float:
    """Give the largest difference: relative for the core metrics, and as a share of all poses for the outliers."""
    scores = []
    for where in (device, torch.device("cpu")):
        with NoiseFromCpu():
            predictor = predictor_of(method.to(where), SAMPLES)
            scores.append(evaluator_of(corpus, where).score(predictor, [*CORE, "pose_outliers"]).metrics)
    found, expected = scores
    scales = {name: 100 if name == "pose_outliers" else max(value, 1e-3) for name, value in expected.items()}
    return max(abs(found[name] - expected[name]) / scale for name, scale in scales.items())


def trial(name: str, options: argparse.Namespace, together: Barrier, is_alone: bool) -> dict[str, float]:
    torch.set_num_threads(1)
    configure_process()
    device, corpus = torch.device(options.device), corpus_of(options.data, options.workspace)
    if device.type == "cuda":
        torch.cuda.empty_cache()
        torch.cuda.reset_peak_memory_stats()
    recipe = make_recipe(name, options.budget, corpus.spec, {"compile": "never"})
    method = build_method(name, recipe, corpus.spec, seed=0)
    method.fit(corpus, "train")
    stage = method.stages()[-1]
    prepare(method, stage, corpus, "train", device)
    loader = WindowLoader(corpus, "train", training_windows(corpus), stage, device, recipe)
    trainer, rng, late = Trainer(stage, loader, ProcessGroup(device), 0), np.random.default_rng(0), recipe.steps - 1
    for _ in range(WARM_UP_STEPS):
        trainer.step(late, rng)

    together.wait()
    began = time.time()
    step = seconds_each(lambda: trainer.step(late, rng), options.seconds, device)
    row = {"began": began, "ended": time.time(), "step": step}
    if is_alone:
        row["batch"] = seconds_each(lambda: trainer.next_batches(late, rng), options.seconds / 5, device)
        with literal_forms():
            trainer.step(late, rng)
            row["twin"] = seconds_each(lambda: trainer.step(late, rng), options.seconds / 2, device)

    evaluator, predictor = evaluator_of(corpus, device), predictor_of(method.to(device), SAMPLES)
    evaluator.score(predictor, column_metrics())  # The first pass fits the outliers' threshold.
    scoring = seconds_each(lambda: evaluator.score(predictor, column_metrics()), 0, device)
    passes = SETTINGS if recipe.diversity_range and not method.shares_samples else 1
    scoring *= passes * len(evaluation_windows(corpus, "validation")) / len(evaluator.windows)
    row["trial"] = step * stage.schedule.steps + scoring
    if device.type == "cuda":
        row["memory"] = torch.cuda.max_memory_reserved() / 1e9
    if is_alone:
        row["gap"] = gap_to_cpu(method, corpus, device)
    return row


def busy_while(trials: list[Future[dict[str, float]]]) -> dict[float, float]:
    """Note, by the time, what share of the last moment the first GPU ran a kernel."""
    query = ["nvidia-smi", "--id=0", "--query-gpu=utilization.gpu", "--format=csv,noheader,nounits"]
    busy = {}
    while not all(each.done() for each in trials) and not any(each.done() and each.exception() for each in trials):
        busy[time.time()] = float(subprocess.check_output(query, text=True)) / 100
        time.sleep(0.1)
    return busy


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--device", default="cuda", choices=["cuda", "cpu"])
    parser.add_argument("--data", default="demo")
    parser.add_argument("--budget", default="standard")
    parser.add_argument("--seconds", type=float, default=3.0, help="For which each trial's steps are timed.")
    parser.add_argument(
        "--trials", type=int, action="append", help="A number of trials at once. Repeat it for several."
    )
    options = parser.parse_args()
    counts = options.trials or [count for count in TRIALS if count <= local_cpus()]
    context = multiprocessing.get_context("spawn")
    began, rows = time.monotonic(), []
    with tempfile.TemporaryDirectory() as scratch, context.Manager() as manager:
        options.workspace = str(Path(scratch))
        title = corpus_of(options.data, options.workspace).title
        with ProcessPoolExecutor(max(counts), context) as pool:
            for name in options.methods:
                for count in counts:
                    together = manager.Barrier(count, timeout=120)
                    trials = [pool.submit(trial, name, options, together, count == 1) for _ in range(count)]
                    busy = busy_while(trials) if options.device == "cuda" else {}
                    timed = [each.result() for each in trials]
                    first = timed[0]
                    shares = [share for at, share in busy.items() if first["began"] < at < first["ended"]]
                    rows.append(
                        {
                            "method": name,
                            "trials at once": count,
                            "steps a second": sum(1 / each["step"] for each in timed),
                            "of the twin": 1 / first["twin"] if count == 1 else None,
                            "batch's share": first["batch"] / first["step"] if count == 1 else None,
                            "busy share": statistics.mean(shares) if shares else None,
                            "peak GB a trial": first.get("memory"),
                            "trials an hour": sum(3600 / each["trial"] for each in timed),
                            "gap to the CPU": first.get("gap"),
                        }
                    )
                    print(rows[-1], file=sys.stderr, flush=True)
    device = torch.cuda.get_device_name() if options.device == "cuda" else "a CPU"
    caption = f"{options.budget} budget on {title}, with torch {torch.__version__} on {device}"
    print(Table.of_records(rows).markdown(f"{caption}, in {time.monotonic() - began:.0f} s"))
    if wrong := [row["method"] for row in rows if not (row["gap to the CPU"] or 0) <= LARGEST_GAP]:
        sys.exit(f"The scores of {', '.join(wrong)} differ from the CPU's.")


if __name__ == "__main__":
    main()
