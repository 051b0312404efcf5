"""The commands as Python functions. A mistake raises InputError, and work that cannot be finished RunError."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch

from raymotion.cluster.reading import parse_files
from raymotion.cluster.resources import Compute, local_cpus
from raymotion.data.catalog import DEMO, find_corpus, open_corpus
from raymotion.data.corpus import Corpus, Split, checked_split
from raymotion.data.windows import published_clips
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES, Evaluator, Scores
from raymotion.evaluation.names import expand
from raymotion.evaluation.outside import stored_predictions
from raymotion.evaluation.protocols import protocol_named
from raymotion.methods.model import Model, build_method, default_device, load_model
from raymotion.methods.registry import METHODS, canonical_name, make_recipe, method_class
from raymotion.nn.randomness import checked_seed
from raymotion.scaling.bench import StepTime, time_step
from raymotion.storage import Folder
from raymotion.training.run import TrainResult, train_run
from raymotion.training.scoring import sampler_of, score
from raymotion.workspace import Workspace

if TYPE_CHECKING:
    from raymotion.sweep.result import SweepResult

Data = str | Path | Corpus
Where = str | Path | None

logger = logging.getLogger(__name__)


CURVE_SAMPLES = (1, 2, 5, 10, 20, 50, 100, 200, 500)


@dataclass(frozen=True, kw_only=True)
class Evaluation(Scores):
    data: str
    synthetic: bool
    by_samples: dict[int, dict[str, float]]
    """With `curves`, the metrics of the first K samples."""


def load(folder: str | Path, device: str | None = None) -> Model:
    """Open a model folder. This needs neither Ray nor MLflow."""
    return load_model(folder, device)


def load_data(data: Data = DEMO, *, workspace: Where = None) -> Corpus:
    """Open `demo`, an imported name, or a path, which is imported on first use."""
    return data if isinstance(data, Corpus) else open_corpus(data, Workspace.at(workspace), parse_files)


def train(
    method: str,
    data: Data = DEMO,
    *,
    budget: str = "quick",
    changes: Mapping[str, Any] | None = None,
    seed: int = 0,
    name: str | None = None,
    full: bool = False,
    workers: int = 1,
    gpus_per_worker: float | None = None,
    cpus_per_worker: int = 1,
    address: str | None = None,
    workspace: Where = None,
) -> TrainResult:
    """Train one recipe and score it on validation; with `full`, train on validation too and score on test."""
    method, compute = _known(method), Compute(workers, gpus_per_worker, cpus_per_worker, address)
    compute.check_before_ray()
    corpus = load_data(data, workspace=workspace)
    recipe = make_recipe(method, budget, corpus.spec, changes)
    split: Split = "full" if full else "train"
    return train_run(
        method, recipe, corpus, Workspace.at(workspace), compute, budget=budget, name=name, seed=seed, split=split
    )


def run_sweep(
    method: str,
    data: Data = DEMO,
    *,
    budget: str = "quick",
    changes: Mapping[str, Any] | None = None,
    space: Where = None,
    trials: int | None = None,
    seconds: float | None = None,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    name: str | None = None,
    workers: int = 1,
    gpus_per_worker: float | None = None,
    cpus_per_worker: int = 1,
    address: str | None = None,
    workspace: Where = None,
) -> "SweepResult":
    """Search until the sweep has `trials` in all, or for `seconds`. Fields in `changes` are fixed, not searched."""
    from raymotion.sweep.plan import Plan

    _require_positive(trials=trials, time=seconds, samples=samples)
    method, compute = _known(method), Compute(workers, gpus_per_worker, cpus_per_worker, address)
    compute.check_before_ray()
    corpus = load_data(data, workspace=workspace)
    plan = Plan.make(
        method,
        corpus,
        Workspace.at(workspace),
        budget=budget,
        changes=changes or {},
        space=None if space is None else Path(space).expanduser(),
        name=name,
        seed=seed,
        samples=samples,
    )
    plan.job(0, {}).check(corpus, workers)

    from raymotion.sweep.driver import drive

    return drive(plan, corpus, compute, trials or (None if seconds else plan.space.trials), seconds)


def evaluate(
    model: str | Path | Model | None = None,
    data: Data | None = None,
    *,
    predictions: Where = None,
    split: str = "test",
    protocol: str = "dlow",
    samples: int | None = None,
    fix: str | None = None,
    mode: bool = False,
    metrics: Sequence[str] = ("all",),
    curves: bool = False,
    published: bool = False,
    seed: int = 0,
    workspace: Where = None,
) -> Evaluation:
    """Score a model, a baseline's name or a `.npy` file of predictions. A model's data defaults to its own."""
    if (model is None) == (predictions is None):
        raise InputError("Give either a model (a folder, or a baseline such as zero-velocity) or --predictions FILE.")
    if (fix is not None) + mode + (model is None) > 1:
        raise InputError("--fix, --mode and --predictions do not combine. Choose one.")
    _require_positive(samples=samples)
    place, rules, part = Workspace.at(workspace), protocol_named(protocol), checked_split(split)
    checked_seed(seed)
    wanted, named = expand([metrics] if isinstance(metrics, str) else metrics)
    if published and part != "test":
        raise InputError("The published clips are of the test split. Leave out --split.")
    if isinstance(model, Path) or (isinstance(model, str) and canonical_name(model) not in METHODS):
        model = _load_or_explain(model)
    if isinstance(model, Model):
        corpus = _data_for(model, data, place, part)
    else:
        corpus = load_data(DEMO if data is None else data, workspace=workspace)
    device = model.device if isinstance(model, Model) else default_device()
    evaluator = Evaluator(corpus, part, rules, device, published_clips(corpus) if published else None)

    if model is None:
        sampler = stored_predictions(Path(predictions or "").expanduser(), evaluator, samples)
    else:
        method = model.method if isinstance(model, Model) else _baseline(model, corpus).to(device)
        sampler = sampler_of(method, samples or DEFAULT_SAMPLES, fix, mode)
    scores = score(evaluator, sampler, Folder(place.stages), wanted, seed, details=True)
    if absent := [name for name in named if name not in scores.metrics]:
        raise InputError(f"This model on '{corpus.name}' cannot give {absent[0]}. Leave it out of --metrics.")
    plain = {name: value for name, value in scores.metrics.items() if "/" not in name}
    by_samples = {}
    for k in [k for k in CURVE_SAMPLES if k < sampler.samples] if curves else ():
        at_k = score(evaluator, sampler, Folder(place.stages), [f"{name}/k={k}" for name in plain], seed).metrics
        by_samples[k] = {name.partition("/")[0]: value for name, value in at_k.items()}
    by_samples |= {sampler.samples: plain} if curves else {}
    synthetic = corpus.synthetic or (isinstance(model, Model) and model.provenance.synthetic)
    return Evaluation(**asdict(scores), data=corpus.name, synthetic=synthetic, by_samples=by_samples)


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
    _require_positive(threads=threads, steps=steps)
    if threads and threads > local_cpus():
        raise InputError(f"--threads {threads} is more than this machine's {local_cpus()} CPUs. Lower it.")
    method = _known(method)
    corpus = load_data(data, workspace=workspace)
    recipe, threads = make_recipe(method, budget, corpus.spec, changes), threads or torch.get_num_threads()
    if precision is not None:
        every_stage = {field: precision for field in recipe.flat() if field.rpartition(".")[2] == "precision"}
        recipe = recipe.replace(every_stage, "--precision")
    return time_step(method, recipe, corpus, default_device(), stage=stage, threads=threads, steps=steps, seed=seed)


def _known(method: str) -> str:
    method_class(method)
    return canonical_name(method)


def _require_positive(**options: float | None) -> None:
    for flag, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{flag} must be above 0, not {value:g}.")


def _load_or_explain(model: str | Path) -> Model:
    if not Path(model).expanduser().exists():
        raise InputError(f"'{model}' is neither a model folder nor a baseline such as zero-velocity. Check the path.")
    return load_model(model)


def _baseline(name: str, corpus: Corpus) -> Any:
    method = build_method(name, make_recipe(name, "quick", corpus.spec), corpus.spec, seed=0)
    if method.stages():
        raise InputError(f"'{name}' has to be trained first. Run `raymotion train {name}`, and evaluate its folder.")
    method.fit(corpus, "train")
    return method


def _data_for(model: Model, data: Data | None, workspace: Workspace, split: Split) -> Corpus:
    trained = model.provenance
    corpus = find_corpus(trained.fingerprint, workspace) if data is None else None
    if corpus is None:
        if data is None and trained.data != DEMO:
            raise InputError(f"The model was trained on '{trained.data}', which this workspace lacks. Give --data.")
        corpus = load_data(DEMO if data is None else data, workspace=workspace.root)
    if model.spec.layout != corpus.spec.layout:
        raise InputError(
            f"The model expects {model.spec.describe()}, but '{corpus.name}' has {corpus.spec.describe()}. "
            "Give the --data that it was trained on."
        )
    if split == "validation" and trained.split == "full" and trained.fingerprint == corpus.fingerprint:
        logger.warning("This model was trained on the validation split too, so these scores are not held out.")
    return corpus
