"""Train one recipe, and measure how training scales."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch

from raymotion.api.inputs import MethodName, Where, known_method, load_data, require_in_range, setup_for
from raymotion.datasets.catalog import DEMO
from raymotion.errors import InputError
from raymotion.execution.options import Compute, with_compute_options
from raymotion.experiments.inputs import Data, WeightsSource
from raymotion.methods.recipe_file import read_recipe
from raymotion.methods.registry import make_recipe
from raymotion.runtime.allocation import local_cpus
from raymotion.runtime.devices import default_device
from raymotion.runtime.seeds import checked_seed
from raymotion.scaling.bench import StepTime, time_step

if TYPE_CHECKING:
    from raymotion.experiments.scale import ScalingResult
    from raymotion.experiments.train import TrainResult


@with_compute_options
def train(
    method: MethodName | None = None,
    data: Data = DEMO,
    *,
    budget: str | None = None,
    recipe: Where = None,
    init: Where = None,
    min_apd: float | None = None,
    changes: Mapping[str, Any] | None = None,
    seed: int = 0,
    name: str | None = None,
    full: bool = False,
    compute: Compute,
    allow_code_change: bool = False,
    workspace: Where = None,
    storage: Where = None,
) -> "TrainResult":
    """Train one model, and score it on the validation split. Calling it again resumes the run.

    Args:
        method: A name such as `gsps`, `package.module:Class`, or the class itself, even from a notebook's cell.
        data, workspace, storage: As in `load_data`.
        budget: The model's size and schedule: `quick` (the default), `standard` or `paper`.
        recipe: A recipe file (the hyperparameters), which supplies the method and the budget.
        init: Weights to start from: a file with a state dict, or a model's folder, which also supplies the method and
            all of the recipe but its schedules.
        min_apd: The APD to end at, with natural poses. The loss weights are steered to it, or a model with a diversity
            range gets the setting that has it. 0 removes a recipe's own target.
        changes: Recipe fields to override, by their dotted names.
        seed: Seeds everything.
        name: Names the run's folder. With more `epochs` than before, that run goes on.
        full: Train on the validation split too, and score on test.
        workers, gpus_per_worker, cpus_per_worker: How many Ray Train workers share a model, and what each takes.
        concurrent: The most models in training at once. The default is all that fit.
        address: A running Ray cluster: `auto`, or `HOST:PORT`. `none` runs one job at a time, without Ray.
        executor: Runs the jobs in place of Ray, as in a simulation.
        verbose: Show the workers' own output, and Ray Tune's table.
        allow_code_change: Go on although the method's code has changed since the work began. The results say so.

    Returns:
        The `model` folder and its `metrics`. With a `diversity_range`, also the `points` along it.

    Example:
        >>> raymotion.train("gsps", changes={"epochs": 12}).metrics["ade"]
    """
    from raymotion.experiments.train import train_run

    file = None if recipe is None else read_recipe(Path(recipe).expanduser())
    if file and (known_method(method or file.method) != known_method(file.method) or budget not in (None, file.budget)):
        raise InputError(
            f"{recipe} is for {file.method} at the {file.budget} budget. Leave out the method and --budget."
        )
    if file:
        method = file.method
        budget = file.budget
    source = None if init is None else WeightsSource.open(init)
    if method is None and source and source.model:
        method = source.model.name
    if method is None:
        raise InputError("Give a method, such as gsps, or --recipe FILE.")
    setup = setup_for(method, data, compute, allow_code_change, workspace, storage)
    budget = "quick" if budget is None else budget
    spec = setup.corpus.spec
    made = file.recipe_for(spec, str(recipe)) if file else make_recipe(setup.method, budget, spec)
    if source and not file:
        made = source.recipe_from(setup.method, made)
    made = made.replace(changes or {})
    if min_apd is not None:
        made = made.replace({"min_apd": min_apd or None}, "--min-apd")
    return train_run(setup, made, budget, name, seed, "full" if full else "train", source)


def bench(
    method: MethodName,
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
    """Time one training step, and one prediction.

    Args:
        method, data, budget, changes, seed, workspace: As in `train`.
        stage: The stage to time. The default is the last.
        threads, precision: Torch's threads, by default every core; and `fp32` or `bf16` in place of the recipe's.
        steps: How many steps to take the median of.

    Returns:
        `seconds_per_step`, `matmul_units`, `peak_memory_gb` and `latency_seconds`.

    Example:
        >>> raymotion.bench("gsps", budget="paper", threads=1).matmul_units
    """
    require_in_range(threads=threads, steps=steps)
    if threads and threads > local_cpus():
        raise InputError(f"--threads {threads} is more than this machine's {local_cpus()} CPUs. Lower it.")
    method = known_method(method)
    corpus = load_data(data, workspace=workspace)
    recipe = make_recipe(method, budget, corpus.spec, changes)
    threads = threads or torch.get_num_threads()
    if precision is not None:
        every_stage = {field: precision for field in recipe.flat() if field.rpartition(".")[2] == "precision"}
        recipe = recipe.replace(every_stage, "--precision")
    return time_step(method, recipe, corpus, default_device(), stage=stage, threads=threads, steps=steps, seed=seed)


@with_compute_options
def scale(
    method: MethodName,
    data: Data = DEMO,
    *,
    kind: str = "strong",
    values: Sequence[float] = (),
    project: Sequence[int] = (),
    seconds: float = 10,
    seeds: int = 3,
    budget: str = "quick",
    changes: Mapping[str, Any] | None = None,
    seed: int = 0,
    name: str | None = None,
    compute: Compute,
    allow_code_change: bool = False,
    workspace: Where = None,
    storage: Where = None,
) -> "ScalingResult":
    """Measure how throughput or quality scales.

    Args:
        method, data, budget, changes, seed, name, allow_code_change, workspace, storage: As in `train`.
        kind: Throughput against workers (`strong`, `weak`), or quality against `width`, `data`, `k` or `compute`.
        values, project: The values to measure at, and counts of workers to project to without measuring.
        seconds: How long each count of workers is timed.
        seeds: How many times each model of a study of quality is trained.
        workers, gpus_per_worker, cpus_per_worker, concurrent, address, verbose, executor: As in `train`.

    Returns:
        The measured `points`, the `projections` and a `plot`. For `compute`, also the `law`.

    Example:
        >>> raymotion.scale("gsps", kind="width", values=[16, 32]).points
    """
    from raymotion.experiments.scale import THROUGHPUT, Study, run_scaling

    require_in_range(seconds=seconds, seeds=seeds)
    setup = setup_for(method, data, compute, allow_code_change, workspace, storage)
    if kind in THROUGHPUT and compute.workers > 1 and not values:
        values = [compute.workers, *(2**power for power in range(compute.workers.bit_length()))]
    recipe = make_recipe(setup.method, budget, setup.corpus.spec, changes)
    return run_scaling(setup, Study(kind, values, project, seconds, seeds), recipe, budget, name, checked_seed(seed))
