import tempfile
from pathlib import Path

from raymotion.storage.workspace import Workspace
from raymotion.sweep.trial import Trial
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


def scored_trial(number, state, params, metrics, violations=(), **fields):
    """A trial as the journal would give it back."""
    record = {"number": number, "state": state, "params": params, "metrics": metrics, "violations": list(violations)}
    return Trial.from_record(record | fields)
