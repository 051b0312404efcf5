"""Whose experiment a shared MLflow server gets the records, and what to tell a user whom it refuses."""

import getpass
import os
import re
from urllib.parse import unquote, urlsplit

from raymotion.errors import summary

EXPERIMENT_VARIABLE = "MLFLOW_EXPERIMENT_NAME"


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
