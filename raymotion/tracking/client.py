"""Write runs to MLflow. Every call can be repeated: runs are found by key, and no point is logged twice."""

import logging
import math
import platform
import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from raymotion.storage import LocalFolder
from raymotion.storage.workspace import Workspace
from raymotion.tracking.database import artifact_uri, follow_move, tracking_uri
from raymotion.tracking.retries import is_outage, retry_once, with_retries
from raymotion.tracking.views import KEY_TAG, front_links, sweep_description
from raymotion.version import __version__
from raymotion.waiting import scaled

PARENT_TAG = "mlflow.parentRunId"
DESCRIPTION_TAG = "mlflow.note.content"
_PACKAGES = ("torch", "ray", "optuna", "mlflow", "numpy", "pyarrow")
_METRICS_AT_ONCE = 900
_LONGEST_VALUE = 5000
LONGEST_PAUSE_SECONDS = 5.0


@cache
def package_versions() -> dict[str, str]:
    versions = {"raymotion": __version__, "python": platform.python_version()}
    return {f"version.{name}": number for name, number in (versions | {p: version(p) for p in _PACKAGES}).items()}


def _key(name: str) -> str:
    return re.sub(r"[^\w\-./ ]", "_", name)


def _text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)[:_LONGEST_VALUE]


class TrackedRun:
    def __init__(self, client: MlflowClient, run: Run) -> None:
        self._client = client
        self.id = run.info.run_id
        self.status = run.info.status
        self.tags = dict(run.data.tags)
        self._params = set(run.data.params)
        self._steps: dict[str, set[int]] = {}
        self._has_history = set(run.data.metrics)
        self._experiment = run.info.experiment_id
        self._has_dataset = bool(run.inputs and run.inputs.dataset_inputs)

    @property
    def page(self) -> str:
        """Its address, relative to MLflow's."""
        return f"#/experiments/{self._experiment}/runs/{self.id}"

    def describe(self, text: str) -> None:
        """Set its description, unless the user has written one."""
        if not self.tags.get(DESCRIPTION_TAG):
            self.tag({DESCRIPTION_TAG: text})

    def start(self, params: Mapping[str, Any], tags: Mapping[str, Any]) -> None:
        new = [Param(_key(name), _text(value)) for name, value in params.items() if _key(name) not in self._params]
        self._client.log_batch(self.id, params=new)
        self._params.update(param.key for param in new)
        self.tag({**tags, **package_versions()})
        self._log_dataset(tags["data"], tags["data_fingerprint"])
        self._client.update_run(self.id, status="RUNNING")
        self.status = "RUNNING"

    def tag(self, tags: Mapping[str, Any]) -> None:
        changed = {name: _text(value) for name, value in tags.items() if self.tags.get(name) != _text(value)}
        if changed:
            self._client.log_batch(self.id, tags=[RunTag(*tag) for tag in changed.items()])
            self.tags |= changed

    def _log_dataset(self, name: str, fingerprint: str) -> None:
        """Fill in the Dataset column. The data itself stays where it is."""
        if not self._has_dataset:
            self._client.log_inputs(self.id, [DatasetInput(Dataset(name, fingerprint, "code", '{"tags": {}}'))])
            self._has_dataset = True

    def link_fronts(self) -> None:
        """Put the links to a sweep's front in its description."""
        own = front_links(self._client, self._experiment, self.tags[KEY_TAG])
        every = front_links(self._client, self._experiment, None)
        self.describe(sweep_description(own, every))

    def log_series(self, points: Iterable[tuple[int, Mapping[str, float]]]) -> None:
        """Log values by step, leaving out those that the run already has."""
        now = int(1000 * time.time())
        new = []
        for step, values in points:
            for name, value in values.items():
                steps = self._logged_steps(_key(name))
                if step not in steps:
                    steps.add(step)
                    new.append(Metric(_key(name), value, now, step))
        for first in range(0, len(new), _METRICS_AT_ONCE):
            self._client.log_batch(self.id, metrics=new[first : first + _METRICS_AT_ONCE])

    def attach(self, path: Path, under: str | None = None) -> None:
        """A file, or the content of a folder."""
        upload = self._client.log_artifacts if path.is_dir() else self._client.log_artifact
        upload(self.id, str(path), under)

    def attach_text(self, text: str, name: str) -> None:
        self._client.log_text(self.id, text, name)

    def end(self, status: str, tags: Mapping[str, Any] | None = None) -> None:
        self.tag(tags or {})
        self._client.set_terminated(self.id, status)
        self.status = status
        self._has_history.update(self._steps)
        self._steps.clear()

    def _logged_steps(self, key: str) -> set[int]:
        if key not in self._steps:
            history = self._client.get_metric_history(self.id, key) if key in self._has_history else []
            self._steps[key] = {metric.step for metric in history}
        return self._steps[key]


class Tracker:
    """One experiment, which all methods on a dataset share. Calls wait for a server that is down."""

    def __init__(self, workspace: Workspace, experiment: str, say: Callable[[str], None]) -> None:
        self._workspace = workspace
        self._name = experiment
        self._say = say
        self.give_up_at = math.inf

    def run(self, key: str, name: str, parent: TrackedRun | None = None) -> TrackedRun:
        """The run with this key, created if need be. Keys are made by raymotion, never by users."""
        client, experiment = self._connection

        def find_or_create() -> Run:
            found = client.search_runs([experiment], f"tags.`{KEY_TAG}` = '{key}'", max_results=1)
            tags = {KEY_TAG: key} | ({PARENT_TAG: parent.id} if parent else {})
            return found[0] if found else client.create_run(experiment, tags=tags, run_name=name)

        # Retried as one, because a creation whose answer was lost may have succeeded.
        return TrackedRun(with_retries(client, self._retry), self._retry(find_or_create))

    @cached_property
    def _connection(self) -> tuple[MlflowClient, str]:
        logging.getLogger("mlflow").setLevel(logging.ERROR)
        home = self._workspace.mlflow
        home.mkdir(parents=True, exist_ok=True)
        uri = tracking_uri(self._workspace)
        artifacts = artifact_uri(self._workspace) if uri.startswith("sqlite:") else None  # A server has its own place.

        def find_or_create() -> str:
            found = client.get_experiment_by_name(self._name)
            if found is None:
                kind = {"mlflow.experimentKind": "custom_model_development"}
                return client.create_experiment(self._name, artifacts, kind)
            if found.lifecycle_stage == "deleted":
                client.restore_experiment(found.experiment_id)
            return str(found.experiment_id)

        # Processes that create a fresh database at the same moment all fail.
        with LocalFolder(home).lock() if artifacts else nullcontext():
            follow_move(self._workspace)
            client = MlflowClient(uri)
            return client, self._retry(find_or_create)

    def _retry(self, call: Callable[[], Any]) -> Any:
        pause = 0.0
        while True:
            try:
                result = retry_once(call)
            except (MlflowException, OSError) as error:
                if not is_outage(error) or time.monotonic() > self.give_up_at:
                    raise
                if not pause:
                    self._say("MLflow does not answer. The work goes on, and its records will catch up.")
                pause = min(LONGEST_PAUSE_SECONDS, 0.25 + 1.5 * pause)
                time.sleep(scaled(pause))
            else:
                if pause:
                    self._say("MLflow answers again.")
                return result
