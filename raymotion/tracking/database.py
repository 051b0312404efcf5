"""Where a workspace's MLflow records are."""

import os
import sqlite3
from contextlib import closing
from urllib.parse import quote, urlsplit

from raymotion.runtime import compat
from raymotion.storage.workspace import Workspace

# MLflow has no call that changes these.
_MOVE_EXPERIMENTS = "UPDATE experiments SET artifact_location = :here WHERE artifact_location = :earlier"
_MOVE_RUNS = """
    UPDATE runs SET artifact_uri = :here || substr(artifact_uri, length(:earlier) + 1)
    WHERE substr(artifact_uri, 1, length(:earlier) + 1) = :earlier || '/'
"""


def local_uri(workspace: Workspace) -> str:
    # A database URL is not a path: `?`, `#` and `%` in a folder's name have to be escaped.
    return f"sqlite:///{quote(str(workspace.mlflow / 'mlflow.db'))}"


def artifact_uri(workspace: Workspace) -> str:
    return (workspace.mlflow / "artifacts").as_uri()


def follow_move(workspace: Workspace) -> None:
    """Point a moved or copied workspace's own database at its own artifacts. MLflow stores absolute paths for them."""
    database = workspace.mlflow / "mlflow.db"
    if tracking_uri(workspace) != local_uri(workspace) or not database.is_file():
        return
    here = artifact_uri(workspace)
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'experiments'").fetchone():
            return
        for (earlier,) in connection.execute("SELECT DISTINCT artifact_location FROM experiments").fetchall():
            if earlier != here and str(earlier).startswith("file:") and earlier.endswith("/mlflow/artifacts"):
                values = {"earlier": earlier, "here": here}
                connection.execute(_MOVE_EXPERIMENTS, values)
                connection.execute(_MOVE_RUNS, values)
                compat.private(compat.MLFLOW_ARTIFACT_PLACES).clear()  # This process may know the old ones.


def tracking_uri(workspace: Workspace) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or local_uri(workspace)


def ui_address(workspace: Workspace) -> str:
    """Give the address of the server that has the records, without any password, or the one that `ui` serves."""
    parts = urlsplit(tracking_uri(workspace))
    if parts.scheme not in ("http", "https"):
        return "http://127.0.0.1:5000/"
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}/"
