"""Where a workspace's MLflow records are."""

import os
from urllib.parse import quote

from raymotion.storage.workspace import Workspace


def local_uri(workspace: Workspace) -> str:
    # A database URL is not a path: `?`, `#` and `%` in a folder's name have to be escaped.
    return f"sqlite:///{quote(str(workspace.mlflow / 'mlflow.db'))}"


def tracking_uri(workspace: Workspace) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or local_uri(workspace)
