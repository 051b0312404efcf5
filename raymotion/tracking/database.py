"""Where a workspace's MLflow records are."""

from urllib.parse import quote

from raymotion.workspace import Workspace


def local_uri(workspace: Workspace) -> str:
    # A database URL is not a path: `?`, `#` and `%` in a folder's name have to be escaped.
    return f"sqlite:///{quote(str(workspace.mlflow / 'mlflow.db'))}"
