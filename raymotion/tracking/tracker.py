"""Reach MLflow: choose the experiment, find runs by their keys, and wait for a server that is down."""

import logging
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any

import tenacity
from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.exceptions import MlflowException

from raymotion.errors import InputError, RunError, summary
from raymotion.limits import scaled
from raymotion.storage import LocalFolder
from raymotion.storage.workspace import Workspace
from raymotion.tracking.client import PARENT_TAG, TrackedRun
from raymotion.tracking.database import artifact_uri, follow_move, local_uri, tracking_uri
from raymotion.tracking.errors import (
    EXPERIMENT_VARIABLE,
    RefusedError,
    is_forbidden,
    is_outage,
    named_experiment,
    personal_experiment,
    retry_once,
    with_retries,
)
from raymotion.tracking.views import KEY_TAG

LONGEST_PAUSE_SECONDS = 5.0
MOST_REFUSALS = 3
"""A call that fails this often, while the server answers others, is given up."""


class Tracker:
    """One experiment. Unless the user names one, it is the dataset's, which all methods share."""

    def __init__(
        self, workspace: Workspace, dataset: str, log: Callable[[str], None], is_late: Callable[[], bool]
    ) -> None:
        """`is_late` tells when to stop waiting for a server that is down."""
        self._workspace = workspace
        self._uri = tracking_uri(workspace)
        self._dataset = dataset
        self._log = log
        self._experiment_id: str | None = None
        self.experiment = named_experiment() or dataset
        self._is_late = is_late

    def run(self, key: str, name: str, parent: TrackedRun | None = None) -> TrackedRun:
        """The run with this key, created if need be. Keys are made by raymotion, never by users."""
        # Retried as one, because a creation whose answer was lost may have succeeded.
        find_or_create = partial(self._find_or_create_run, key, name, parent)
        try:
            run = self._retry(find_or_create)
        except MlflowException as error:
            if not is_forbidden(error) or named_experiment() or self.experiment != self._dataset:
                raise
            self.experiment = personal_experiment(self._dataset, self._uri)
            self._experiment_id = None
            run = self._retry(find_or_create)
            self._log(
                f"MLflow's experiment '{self._dataset}' is another user's, so the records go to '{self.experiment}'. "
                f"{EXPERIMENT_VARIABLE} chooses another."
            )
        return TrackedRun(with_retries(self._client, self._retry), run)

    def _find_or_create_run(self, key: str, name: str, parent: TrackedRun | None) -> Run:
        client = self._client
        self._experiment_id = self._experiment_id or self._find_or_create_experiment()
        found = client.search_runs([self._experiment_id], f"tags.`{KEY_TAG}` = '{key}'", max_results=1)
        tags = {KEY_TAG: key} | ({PARENT_TAG: parent.id} if parent else {})
        return found[0] if found else client.create_run(self._experiment_id, tags=tags, run_name=name)

    def _find_or_create_experiment(self) -> str:
        found = self._client.get_experiment_by_name(self.experiment)
        if found is None:
            artifacts = artifact_uri(self._workspace) if self._is_sqlite else None  # A server has its own place.
            kind = {"mlflow.experimentKind": "custom_model_development"}
            return self._client.create_experiment(self.experiment, artifacts, kind)
        if found.lifecycle_stage == "deleted":
            self._client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)

    @property
    def _is_sqlite(self) -> bool:
        return self._uri.startswith("sqlite:")

    @cached_property
    def _client(self) -> MlflowClient:
        logging.getLogger("mlflow").setLevel(logging.ERROR)
        home = self._workspace.mlflow
        home.mkdir(parents=True, exist_ok=True)
        # Processes that create a fresh database at the same moment all fail.
        with LocalFolder(home).lock() if self._is_sqlite else nullcontext():
            follow_move(self._workspace)
            return MlflowClient(self._uri)

    def _retry(self, call: Callable[[], Any]) -> Any:
        """Wait through an outage. A call that a live server keeps failing is given up."""
        refusals = 0
        was_down = False

        def should_retry(error: BaseException) -> bool:
            nonlocal refusals, was_down
            if not (isinstance(error, MlflowException | OSError) and is_outage(error)):
                return False
            refusals = 0 if self._is_sqlite or not self._answers() else refusals + 1
            if refusals == MOST_REFUSALS:
                raise RefusedError.of(error) from None
            if not refusals and self._is_late():
                return False
            if not (refusals or was_down):
                self._log("MLflow does not answer. The work goes on, and its records will catch up.")
                was_down = True
            return True

        backoff = tenacity.wait_exponential(scaled(0.25), scaled(LONGEST_PAUSE_SECONDS))
        result = tenacity.Retrying(retry=tenacity.retry_if_exception(should_retry), wait=backoff)(retry_once, call)
        if was_down:
            self._log("MLflow answers again.")
        return result

    def _answers(self) -> bool:
        """Ask the server something simple. MLflow words a lasting 500 for one call as it words an outage."""
        try:
            self._client.search_experiments(max_results=1)
        except (MlflowException, OSError) as error:
            return not is_outage(error)
        return True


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
