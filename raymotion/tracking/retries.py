"""Which failed MLflow calls are worth repeating."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException, RestException

from raymotion.errors import RunError, summary

Retry = Callable[[Callable[[], Any]], Any]


class RefusedError(RunError):
    """The server is up, and keeps failing one call."""

    @classmethod
    def of(cls, error: Exception) -> "RefusedError":
        status = re.search(r"too many (\d+) error|error code (\d+)", str(error))
        return cls(
            f"the server answers with status {status[1] or status[2]}; see its log" if status else summary(error)
        )


def is_outage(error: Exception) -> bool:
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
    try:
        return call()
    except MlflowException as error:
        if is_outage(error):
            raise
        return call()


def with_retries(client: MlflowClient, retry: Retry) -> MlflowClient:
    return cast(MlflowClient, _Retrying(client, retry))


@dataclass(frozen=True)
class _Retrying:
    client: MlflowClient
    retry: Retry

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments, **options: self.retry(lambda: getattr(self.client, name)(*arguments, **options))
