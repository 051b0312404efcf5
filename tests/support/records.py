import tempfile
from pathlib import Path

from raymotion.results.opening import corpus_of, find_sweep, open_sweep
from raymotion.results.point import Point
from raymotion.results.trial import Trial
from raymotion.search.plan import Plan
from raymotion.storage.run_folder import sweeps_of
from raymotion.storage.workspace import Workspace
from raymotion.tracking.database import local_uri


def mlflow_client(workspace):
    from mlflow import MlflowClient

    return MlflowClient(local_uri(Workspace.at(workspace)))


def mlflow_search(client, condition=""):
    return client.search_runs([client.get_experiment_by_name("tiny (synthetic)").experiment_id], condition)


def artifact_text(client, run, name):
    with tempfile.TemporaryDirectory() as folder:
        return Path(client.download_artifacts(run.info.run_id, name, folder)).read_text()


def sweep_runs(client, name):
    """The parent, and the trials' runs in order."""
    own = [run for run in mlflow_search(client) if run.data.tags.get("sweep") == name]
    own = [run for run in own if run.data.tags["kind"] in ("sweep", "trial")]
    parent, *children = sorted(own, key=lambda run: int(run.data.tags.get("trial", -1)))
    return parent, children


def scored_trial(number, state, params, metrics, violations=(), along=(), repeats=None, **fields):
    """A finished trial. `along` has the fields of each point of a diversity range, and `repeats` of each seed's."""
    feasible = state == "complete" and not violations
    points = [Point(**own, trial=number, feasible=feasible) for own in along or [{"metrics": metrics}]]
    repeats = {int(repeat): [Point(**own) for own in seed] for repeat, seed in (repeats or {}).items()}
    return Trial(number, state, params, points, list(violations), repeats=repeats, **fields)


def sweep_in(workspace, name="example"):
    return open_sweep(*find_sweep(name, Workspace.at(workspace)))[0]


def plan_in(workspace, name="example"):
    folder, home = find_sweep(name, Workspace.at(workspace))
    return Plan.stored(folder, home, corpus_of(folder, home))


def claimed(plan, corpus, reference):
    """Give the plan its manifest, as starting the sweep does."""
    sweeps_of(plan.workspace).claim(plan.folder, plan.identity, **plan.details(corpus, reference))
    return plan
