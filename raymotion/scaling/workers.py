"""Strong and weak scaling: throughput against the number of workers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.execution.options import Compute
from raymotion.execution.resources import checked_compute
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.methods.registry import outside_modules
from raymotion.runtime.signals import raise_if_signalled
from raymotion.scaling.throughput import TimeSteps, stage_named
from raymotion.training.controls import stages_to_train

Row = dict[str, Any]


def measure_workers(
    task: TimeSteps, corpus: Corpus, compute: Compute, counts: Sequence[int], weak: bool, log: Callable[[str], None]
) -> list[Row]:
    """Time training with each count of workers.

    Strong scaling divides the recipe's batch among the workers. Weak scaling gives each the whole of it.
    """
    from raymotion.execution.ray.launcher import SharedData, run_on_workers
    from raymotion.execution.ray.session import ray_session

    method = build_method(task.method, task.recipe, corpus.spec, task.seed)
    stage = stage_named(stages_to_train(method), None, task.method)
    limit = np.inf if weak else stage.schedule.batch_size // stage.min_windows
    if max(counts, default=1) > limit:
        raise InputError(f"A batch_size of {stage.schedule.batch_size} feeds at most {limit} workers. Raise it.")
    compute = checked_compute(replace(compute, workers=max(counts, default=1)))
    rows: list[Row] = []
    with ray_session(compute, None, outside_modules(task.method)) as session:
        fitting = replace(session.resources, workers=1).jobs_on(session.nodes)
        most = 1 if 0 < session.resources.gpus < 1 else int(min(limit, fitting))
        for count in sorted(set(counts) or {most, *(2**power for power in range(most.bit_length()))}):
            raise_if_signalled()
            log(f"Timing {count} {'workers' if count > 1 else 'worker'}.")
            recipe: Recipe = task.recipe.replace({"batch_size": task.recipe.batch_size * count} if weak else {})
            sized = replace(session, resources=replace(session.resources, workers=count))
            split = run_on_workers(replace(task, recipe=recipe), SharedData.put(corpus, "train", count), sized)
            shares = {
                name: getattr(split, name) / split.seconds for name in ("data_wait", "compute", "gradient_exchange")
            }
            row = _row(count, split.batch_size, split.seconds, rows[0] if rows else None)
            rows.append(row | shares | {"steps": split.steps, "device": split.device})
    return rows


def project(points: Sequence[Row], counts: Sequence[int], weak: bool) -> list[Row]:
    """Extend the measurements. Exchange grows as a ring all-reduce's traffic, `1 − 1/N`, and latency is ignored.

    In strong scaling, the rest of a step is fitted as a fixed part plus a part that the workers divide.
    """
    if not counts:
        return []
    last = points[-1]
    if len(points) < 2 or min(counts) <= last["workers"]:
        raise InputError(f"--project needs two measured points, and counts above the last ({last['workers']}).")
    own = [point["seconds_per_step"] * (1 - point["gradient_exchange"]) for point in points]
    divided = 0.0 if weak else max(0.0, np.polyfit([1 / point["workers"] for point in points], own, 1)[0])
    divided = min(divided, own[-1] * last["workers"])
    fixed = own[-1] - divided / last["workers"]
    exchange = last["seconds_per_step"] - own[-1]
    rows = []
    for count in sorted(set(counts)):
        seconds = float(fixed + divided / count + exchange * (1 - 1 / count) / (1 - 1 / last["workers"]))
        batch = last["batch_size"] * count // last["workers"] if weak else last["batch_size"]
        rows.append(_row(count, batch, seconds, points[0]) | {"projected": True})
    return rows


def _row(workers: int, batch: int, seconds: float, first: Row | None) -> Row:
    speed = batch / seconds
    efficiency = speed / workers / (first["windows_per_second"] / first["workers"]) if first else 1.0
    row = {"workers": workers, "windows_per_second": speed, "efficiency": efficiency}
    return row | {"batch_size": batch, "seconds_per_step": seconds}
