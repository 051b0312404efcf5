"""Write to one MLflow run. Every call can be repeated, and no point is logged twice."""

import platform
import re
import time
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param, Run, RunTag

from raymotion.tracking.views import KEY_TAG, front_links, sweep_description
from raymotion.version import __version__

PARENT_TAG = "mlflow.parentRunId"
DESCRIPTION_TAG = "mlflow.note.content"
_PACKAGES = ("torch", "ray", "optuna", "mlflow", "numpy", "pyarrow")
_METRICS_AT_ONCE = 900
_LONGEST_VALUE = 5000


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

    def link_fronts(self, is_mixed: bool) -> None:
        """Put the links to a sweep's front in its description. A mixed experiment may hold other datasets too."""
        own = front_links(self._client, self._experiment, self.tags[KEY_TAG])
        every = front_links(
            self._client, self._experiment, fingerprint=self.tags["data_fingerprint"] if is_mixed else None
        )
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
