"""Train one recipe, and measure how training scales."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch

from raymotion.api.inputs import Data, Where, corpus_in, known_method, load_data, require_positive
from raymotion.cluster.resources import Compute, local_cpus
from raymotion.data.catalog import DEMO
from raymotion.errors import InputError
from raymotion.methods.model import default_device
from raymotion.methods.recipe_file import read_recipe
from raymotion.methods.registry import make_recipe
from raymotion.nn.randomness import checked_seed
from raymotion.scaling.bench import StepTime, time_step
from raymotion.storage.workspace import Workspace
from raymotion.training.run import TrainResult, train_run

if TYPE_CHECKING:
    from raymotion.scaling.runner import ScalingResult


def train(
    method: str | None = None,
    data: Data = DEMO,
    *,
    budget: str | None = None,
    recipe: Where = None,
    changes: Mapping[str, Any] | None = None,
    seed: int = 0,
    name: str | None = None,
    full: bool = False,
    workers: int = 1,
    gpus_per_worker: float | None = None,
    cpus_per_worker: int = 1,
    address: str | None = None,
    workspace: Where = None,
    storage: Where = None,
) -> TrainResult:
    """Train one recipe and score it on validation; with `full`, train on validation too and score on test.

    A `recipe` file supplies the method and the budget, which is otherwise `quick`. `changes` apply on top of it.
    """
    file = None if recipe is None else read_recipe(Path(recipe).expanduser())
    if file and (known_method(method or file.method) != known_method(file.method) or budget not in (None, file.budget)):
        raise InputError(
            f"{recipe} is for {file.method} at the {file.budget} budget. Leave out the method and --budget."
        )
    if file:
        method, budget = file.method, file.budget
    if method is None:
        raise InputError("Give a method, such as gsps, or --recipe FILE.")
    method, compute = known_method(method), Compute(workers, gpus_per_worker, cpus_per_worker, address)
    compute.check_before_ray()
    place, budget = Workspace.at(workspace, storage), "quick" if budget is None else budget
    corpus = corpus_in(place, data)
    made = file.recipe_for(corpus.spec, str(recipe)) if file else make_recipe(method, budget, corpus.spec)
    made = made.replace(changes or {})
    return train_run(
        method, made, corpus, place, compute, budget=budget, name=name, seed=seed, split="full" if full else "train"
    )


def bench(
    method: str,
    data: Data = DEMO,
    *,
    budget: str = "quick",
    changes: Mapping[str, Any] | None = None,
    stage: str | None = None,
    threads: int | None = None,
    precision: str | None = None,
    steps: int = 7,
    seed: int = 0,
    workspace: Where = None,
) -> StepTime:
    """Time one training step of `stage`, by default the method's last."""
    require_positive(threads=threads, steps=steps)
    if threads and threads > local_cpus():
        raise InputError(f"--threads {threads} is more than this machine's {local_cpus()} CPUs. Lower it.")
    method = known_method(method)
    corpus = load_data(data, workspace=workspace)
    recipe, threads = make_recipe(method, budget, corpus.spec, changes), threads or torch.get_num_threads()
    if precision is not None:
        every_stage = {field: precision for field in recipe.flat() if field.rpartition(".")[2] == "precision"}
        recipe = recipe.replace(every_stage, "--precision")
    return time_step(method, recipe, corpus, default_device(), stage=stage, threads=threads, steps=steps, seed=seed)


def scale(
    method: str,
    data: Data = DEMO,
    *,
    kind: str = "strong",
    values: Sequence[float] = (),
    project: Sequence[int] = (),
    seconds: float = 10,
    budget: str = "quick",
    changes: Mapping[str, Any] | None = None,
    seed: int = 0,
    name: str | None = None,
    workers: int = 1,
    gpus_per_worker: float | None = None,
    cpus_per_worker: int = 1,
    concurrent: int | None = None,
    address: str | None = None,
    workspace: Where = None,
    storage: Where = None,
) -> "ScalingResult":
    """Throughput against workers (`strong`, `weak`), or quality against `width`, `data` or `k`, at `values`."""
    from raymotion.scaling.runner import THROUGHPUT, run_scaling

    require_positive(seconds=seconds)
    method, compute = known_method(method), Compute(workers, gpus_per_worker, cpus_per_worker, address, concurrent)
    compute.check_before_ray()
    if kind in THROUGHPUT and workers > 1 and not values:
        values = [workers, *(2**power for power in range(workers.bit_length()))]
    place = Workspace.at(workspace, storage)
    corpus = corpus_in(place, data)
    return run_scaling(
        method,
        make_recipe(method, budget, corpus.spec, changes),
        corpus,
        place,
        compute,
        kind=kind,
        values=values,
        projected=project,
        seconds=seconds,
        budget=budget,
        seed=checked_seed(seed),
        name=name,
    )
