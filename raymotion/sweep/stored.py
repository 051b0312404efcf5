"""Open a sweep by its name or its folder."""

from dataclasses import replace
from pathlib import Path

from raymotion.data.corpus import Corpus
from raymotion.datasets.catalog import DEMO, find_corpus, open_corpus
from raymotion.errors import InputError, unknown
from raymotion.methods.registry import stored_recipe
from raymotion.storage.workspace import Workspace, is_name
from raymotion.sweep.plan import SWEEP, Plan, sweeps_of
from raymotion.sweep.result import SweepResult
from raymotion.sweep.space import SearchSpace
from raymotion.sweep.study import Journal
from raymotion.training.initial_weights import InitialWeights


def stored_sweep(sweep: str | Path, workspace: Workspace) -> tuple[Plan, Corpus]:
    workspace, name = _locate(sweep, workspace)
    folder = sweeps_of(workspace).named(name)
    manifest = folder.manifest() or {}
    try:
        identity = manifest["identity"]
        space = SearchSpace.parse(manifest["space"], str(folder.path))
        corpus = corpus_of(f"The sweep '{name}'", manifest["data"], identity["data"], workspace)
        method = identity["method"]
        budget = identity["budget"]
        recipe = stored_recipe(method, corpus.spec, identity["recipe"], str(folder.path))
        pinned = space.parameters.keys() - identity["space"]["parameters"].keys()
        ranges = space.distributions(recipe, pinned, str(folder.path))
        plan = Plan(
            method=method,
            budget=budget,
            recipe=recipe,
            space=space,
            distributions=ranges,
            seed=identity["seed"],
            samples=identity["samples"],
            fingerprint=corpus.fingerprint,
            workspace=workspace,
            name=name,
            data=corpus.name,
            is_rooted=corpus.spec.rooted,
            source=identity.get("from"),
            earlier=tuple(manifest.get("earlier", ())),
            init=InitialWeights.of(folder),
        )
    except (KeyError, TypeError) as error:
        raise SWEEP.damaged(folder.path, error) from None
    return plan, corpus


def corpus_of(work: str, name: str, fingerprint: str, workspace: Workspace) -> Corpus:
    """Open the corpus that some stored work is on."""
    corpus = find_corpus(fingerprint, workspace)
    if corpus is None and name == DEMO:
        corpus = open_corpus(DEMO, workspace)
    if corpus is None or corpus.fingerprint != fingerprint:
        raise InputError(f"{work} is on '{name}', which {workspace.root} lacks. Import it.")
    return replace(corpus, name=name)  # The same data may also be there under another name.


def stored_result(plan: Plan, corpus: Corpus) -> SweepResult:
    """The sweep as it stands, even while it runs. Finished trials are fetched from the storage."""
    journal = Journal(plan, read_only=True)
    plan.folder.sync("trials", "confirmed")
    return SweepResult.of(journal, corpus, (plan.folder.manifest() or {})["reference"])


def _locate(sweep: str | Path, workspace: Workspace) -> tuple[Workspace, str]:
    if isinstance(sweep, str) and is_name(sweep) and sweeps_of(workspace).named(sweep).manifest():
        return workspace, sweep
    path = Path(sweep).expanduser().resolve()
    if (path / "sweep.json").is_file():
        if path.parent.name != "sweeps":
            raise InputError(f"{path} is outside a workspace. Move it into {workspace.root / 'sweeps'}.")
        return workspace if path.parents[1] == workspace.root else Workspace.at(path.parents[1]), path.name
    names = sorted(file.parent.name for file in workspace.root.glob("sweeps/*/sweep.json"))
    if not names:
        raise InputError(f"There is no sweep '{sweep}' in {workspace.storage}. Check --workspace and --storage.")
    raise unknown("sweep", sweep, names)
