"""The stage cache: a stage that declares what it reads is trained once, and then shared by every job that needs it."""

from collections.abc import Sequence

from raymotion.data.corpus import Corpus, Split
from raymotion.methods import Stage
from raymotion.methods.building import build_method
from raymotion.methods.registry import module_of, outside_modules
from raymotion.provenance.code import TRAINER
from raymotion.provenance.inputs import Inputs, inputs_now, stored_inputs
from raymotion.provenance.sources import OWN_PACKAGE, is_library, sources_of
from raymotion.storage import Folder
from raymotion.storage.files import digest
from raymotion.training.controls import stages_to_train
from raymotion.training.job import Job


def stage_key(
    stage: Stage, corpus: Corpus, split: Split, seed: int, earlier: str = "", modules: Sequence[str] = ()
) -> str:
    """Hash the data, the settings that the stage reads, the stages before it, and its code with that of `modules`."""
    reads = None
    if stage.reads:
        reads = {
            name: value for name, value in stage.reads.flat().items() if name not in ("canonical_heading", "draws")
        }
    settings = [reads, dict(stage.weights), stage.schedule.steps]
    code = {source.name: source.syntax.digest for source in sources_of([TRAINER, *_modules_of(stage), *modules])}
    return digest([stage.name, corpus.fingerprint, split, seed, settings, code, earlier])


def cache_names(stages: Sequence[Stage], corpus: Corpus, job: Job) -> list[str | None]:
    """Name each stage's folder in the cache. What follows an unshared stage depends on settings that no key covers."""
    # An outside method may build or change a stage's network anywhere in its code.
    outside = [job.method.partition(":")[0]] if outside_modules(job.method) else []
    key = "canonical heading" if job.recipe.canonical_heading else ""
    key += job.init.digest if job.init else ""
    names: list[str | None] = []
    for stage in stages:
        if stage.reads is None or None in names:
            names.append(None)
        else:
            key = stage_key(stage, corpus, job.split, job.seed, key, outside)
            while now := _changed_inputs(job, f"{stage.name}-{key}"):
                key = digest([key, now])
            names.append(f"{stage.name}-{key}")
    return names


def shared_stages(job: Job, corpus: Corpus, least_steps: int = 0) -> list[Folder]:
    """List the folders in the cache that the job trains or waits for."""
    stages = stages_to_train(build_method(job.method, job.recipe, corpus.spec, job.seed))
    names = zip(stages, cache_names(stages, corpus, job), strict=True)
    return [job.cache / name for stage, name in names if name and stage.schedule.steps >= least_steps]


def _changed_inputs(job: Job, stage: str) -> Inputs:
    """Hash the files that a cached stage read, if any has changed. What it reads is known only once it has run."""
    recorded = stored_inputs(job.cache / stage) if outside_modules(job.method) else {}
    now = inputs_now(module_of(job.method), recorded)
    return {} if now == recorded else now


def _modules_of(stage: Stage) -> set[str]:
    """Name the modules that define the stage's loss, its preparation and its layers, other than torch's."""
    parts = [stage.loss, stage.prepare, *(type(layer) for layer in stage.module.modules())]
    modules = {getattr(getattr(part, "func", part), "__module__", None) for part in parts}
    return {name for name in modules if name and (name.startswith(f"{OWN_PACKAGE}.") or not is_library(name))}
