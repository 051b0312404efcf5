"""What MLflow's errors mean: an outage to wait through, a race to repeat, or a refusal to explain."""

import getpass
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast
from urllib.parse import unquote, urlsplit

from raymotion.errors import RunError, summary

if TYPE_CHECKING:
    from mlflow import MlflowClient

Retry = Callable[[Callable[[], Any]], Any]


EXPERIMENT_VARIABLE = "MLFLOW_EXPERIMENT_NAME"


class RefusedError(RunError):
    """The server is up, and keeps failing one call."""

    @classmethod
    def of(cls, error: Exception) -> "RefusedError":
        status = re.search(r"too many (\d+) error|error code (\d+)", str(error))
        return cls(
            f"the server answers with status {status[1] or status[2]}; see its log" if status else summary(error)
        )


def is_outage(error: Exception) -> bool:
    from mlflow.exceptions import RestException

    if isinstance(error, RefusedError):
        return False
    if isinstance(error, RestException):
        return bool(error.error_code == "TEMPORARILY_UNAVAILABLE")
    signs = r"failed with (timeout )?exception|error code (429|5\d\d)|Max retries|OperationalError"
    return bool(re.search(signs, str(error)))


def retry_once(call: Callable[[], Any]) -> Any:
    """Repeat a call that lost a race with another writer.

    MLflow looks for an experiment, dataset or tag before inserting it, and fails if another writer was faster.
    The second try finds the row. Each database words that error differently, so any refusal gets one.
    """
    from mlflow.exceptions import MlflowException

    try:
        return call()
    except MlflowException as error:
        if is_outage(error):
            raise
        return call()


def with_retries(client: "MlflowClient", retry: Retry) -> "MlflowClient":
    return cast("MlflowClient", _Retrying(client, retry))


@dataclass(frozen=True)
class _Retrying:
    client: "MlflowClient"
    retry: Retry

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments, **options: self.retry(lambda: getattr(self.client, name)(*arguments, **options))


def named_experiment() -> str | None:
    return os.environ.get(EXPERIMENT_VARIABLE) or None


def personal_experiment(dataset: str, uri: str) -> str:
    """Name the experiment of a user who may not write to the dataset's, which belongs to whoever made it."""
    user = os.environ.get("MLFLOW_TRACKING_USERNAME") or unquote(urlsplit(uri).username or "") or getpass.getuser()
    return f"{dataset} ({user})"


def is_forbidden(error: Exception) -> bool:
    return bool(re.search("PERMISSION_DENIED|error code 403", str(error)))


def is_unauthenticated(error: Exception) -> bool:
    return bool(re.search("UNAUTHENTICATED|error code 401", str(error)))


def refusal(error: Exception, experiment: str) -> str:
    """Say why MLflow did not take a record, and what helps."""
    if is_unauthenticated(error):
        return (
            "MLflow does not accept your login (401), so it has no records of this. Set MLFLOW_TRACKING_USERNAME and "
            "MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN, and repeat the command to add them."
        )
    if is_forbidden(error):
        return (
            f"MLflow refuses your records in the experiment '{experiment}' (403). Ask its owner for the EDIT "
            f"permission, or set {EXPERIMENT_VARIABLE} to a name of your own, and repeat the command to add them."
        )
    return f"MLflow's records are incomplete ({summary(error)[:300]}). Repeating the command adds the rest."
