"""Write runs to MLflow. Every call can be repeated: runs are found by key, and no point is logged twice."""

import logging
import platform
import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag

from raymotion.storage.workspace import Workspace
from raymotion.tracking.database import tracking_uri
from raymotion.version import __version__

KEY_TAG = "raymotion.key"
PARENT_TAG = "mlflow.parentRunId"
_PACKAGES = ("torch", "ray", "optuna", "mlflow", "numpy", "pyarrow")
_METRICS_AT_ONCE, _LONGEST_VALUE = 900, 5000

Persist = Callable[[Callable[[], Any]], Any]
"""Makes a call, and repeats it while the server is down."""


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
        self._client, self.id = client, run.info.run_id
        self.status, self.tags = run.info.status, dict(run.data.tags)
        self._params = set(run.data.params)
        self._steps: dict[str, set[int]] = {}
        self._has_history = set(run.data.metrics)

    def start(self, params: Mapping[str, Any], tags: Mapping[str, Any]) -> None:
        new = [Param(_key(name), _text(value)) for name, value in params.items() if _key(name) not in self._params]
        self._client.log_batch(self.id, params=new)
        self._params.update(param.key for param in new)
        self.tag({**tags, **package_versions()})
        self._client.update_run(self.id, status="RUNNING")
        self.status = "RUNNING"

    def tag(self, tags: Mapping[str, Any]) -> None:
        changed = {name: _text(value) for name, value in tags.items() if self.tags.get(name) != _text(value)}
        if changed:
            self._client.log_batch(self.id, tags=[RunTag(*tag) for tag in changed.items()])
            self.tags |= changed

    def log_series(self, points: Iterable[tuple[int, Mapping[str, float]]]) -> None:
        """Log values by step, leaving out those that the run already has."""
        now, new = int(1000 * time.time()), []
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

    def end(self, status: str, tags: Mapping[str, Any] | None = None) -> None:
        self.tag(tags or {})
        self._client.set_terminated(self.id, status)
        self.status = status

    def _logged_steps(self, key: str) -> set[int]:
        if key not in self._steps:
            history = self._client.get_metric_history(self.id, key) if key in self._has_history else []
            self._steps[key] = {metric.step for metric in history}
        return self._steps[key]


class _PersistentClient:
    def __init__(self, client: MlflowClient, persist: Persist) -> None:
        self._client, self._persist = client, persist

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments, **options: self._persist(lambda: getattr(self._client, name)(*arguments, **options))


class Tracker:
    """One experiment. All methods on a dataset share it, so that MLflow's own views compare them."""

    def __init__(self, workspace: Workspace, experiment: str, persist: Persist) -> None:
        logging.getLogger("mlflow").setLevel(logging.ERROR)
        workspace.mlflow.mkdir(parents=True, exist_ok=True)
        uri, self._persist = tracking_uri(workspace), persist
        # A server decides for itself where artifacts go.
        artifacts = (workspace.mlflow / "artifacts").as_uri() if uri.startswith("sqlite:") else None
        # Processes that create a fresh database at the same moment all fail.
        with FileLock(workspace.mlflow / ".lock") if artifacts else nullcontext():
            self._client = MlflowClient(uri)
            self._experiment = persist(lambda: self._find_experiment(experiment, artifacts))

    def run(self, key: str, name: str, parent: TrackedRun | None = None) -> TrackedRun:
        """The run with this key, created if need be. Keys are made by raymotion, never by users."""

        def find_or_create() -> Run:
            found = self._client.search_runs([self._experiment], f"tags.`{KEY_TAG}` = '{key}'", max_results=1)
            tags = {KEY_TAG: key} | ({PARENT_TAG: parent.id} if parent else {})
            return found[0] if found else self._client.create_run(self._experiment, tags=tags, run_name=name)

        # Repeated as one, because a creation whose answer was lost may have succeeded.
        run = self._persist(find_or_create)
        return TrackedRun(cast(MlflowClient, _PersistentClient(self._client, self._persist)), run)

    def _find_experiment(self, name: str, artifacts: str | None) -> str:
        found = self._client.get_experiment_by_name(name)
        if found is None:
            kind = {"mlflow.experimentKind": "custom_model_development"}
            return self._client.create_experiment(name, artifacts, kind)
        if found.lifecycle_stage == "deleted":
            self._client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)
