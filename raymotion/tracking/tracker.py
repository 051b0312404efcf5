"""Write runs to MLflow. Every call can be repeated: runs are found by key, and no point is logged twice."""

import logging
import platform
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag

from raymotion.errors import summary
from raymotion.tracking.database import local_uri
from raymotion.version import __version__
from raymotion.workspace import Workspace

KEY_TAG = "raymotion.key"
PARENT_TAG = "mlflow.parentRunId"
_PACKAGES = ("torch", "ray", "optuna", "mlflow", "numpy", "pyarrow")
_METRICS_AT_ONCE, _LONGEST_VALUE = 900, 5000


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

    def attach(self, file: Path) -> None:
        self._client.log_artifact(self.id, str(file))

    def end(self, status: str) -> None:
        self._client.set_terminated(self.id, status)
        self.status = status

    @contextmanager
    def ending(self) -> Iterator[None]:
        """End the run with the status that the block's exit calls for."""
        try:
            yield
        except Exception as error:
            self.tag({"error": summary(error)})
            self.end("FAILED")
            raise
        except BaseException:
            self.end("KILLED")
            raise
        self.end("FINISHED")

    def _logged_steps(self, key: str) -> set[int]:
        if key not in self._steps:
            history = self._client.get_metric_history(self.id, key) if key in self._has_history else []
            self._steps[key] = {metric.step for metric in history}
        return self._steps[key]


class Tracker:
    """One experiment. All methods on a dataset share it, so that MLflow's own views compare them."""

    def __init__(self, workspace: Workspace, experiment: str) -> None:
        logging.getLogger("mlflow").setLevel(logging.WARNING)
        workspace.mlflow.mkdir(parents=True, exist_ok=True)
        # Processes that create a fresh database at the same moment all fail.
        with FileLock(workspace.mlflow / ".lock"):
            self._client = MlflowClient(local_uri(workspace))
            found = self._client.get_experiment_by_name(experiment)
            if found is None:
                artifacts = (workspace.mlflow / "artifacts").as_uri()
                kind = {"mlflow.experimentKind": "custom_model_development"}
                self._experiment = self._client.create_experiment(experiment, artifacts, kind)
            else:
                self._experiment = found.experiment_id
                if found.lifecycle_stage == "deleted":
                    self._client.restore_experiment(self._experiment)

    def run(self, key: str, name: str, parent: TrackedRun | None = None) -> TrackedRun:
        """The run with this key, created if need be. Keys are made by raymotion, never by users."""
        found = self._client.search_runs([self._experiment], f"tags.`{KEY_TAG}` = '{key}'", max_results=1)
        if found:
            return TrackedRun(self._client, found[0])
        tags = {KEY_TAG: key} | ({PARENT_TAG: parent.id} if parent else {})
        return TrackedRun(self._client, self._client.create_run(self._experiment, tags=tags, run_name=name))
