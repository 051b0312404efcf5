"""Delete the MLflow runs of a run, sweep or study."""

import logging

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from raymotion.errors import InputError, RunError, summary
from raymotion.storage.workspace import Workspace
from raymotion.tracking.database import local_uri, tracking_uri
from raymotion.tracking.views import KEY_TAG


def delete_runs(workspace: Workspace, key: str) -> int:
    """Delete the runs whose keys begin with this one, and count them. MLflow keeps them until `mlflow gc`."""
    if not key.isalnum():
        raise InputError(f"'{key}' is not an id that raymotion gave.")
    uri = tracking_uri(workspace)
    if uri == local_uri(workspace) and not (workspace.mlflow / "mlflow.db").exists():
        return 0
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    deleted = 0
    try:
        client = MlflowClient(uri)
        for experiment in client.search_experiments():
            while runs := client.search_runs([experiment.experiment_id], f"tags.`{KEY_TAG}` LIKE '{key}%'"):
                for run in runs:
                    client.delete_run(run.info.run_id)
                deleted += len(runs)
    except MlflowException as error:
        raise RunError(f"Its MLflow runs cannot be deleted ({summary(error)[:300]}), so its files were kept.") from None
    return deleted
