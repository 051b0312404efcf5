"""Serve a workspace's MLflow records on loopback."""

import logging
import os
import socket
import sys
from typing import NoReturn

from mlflow import MlflowClient

from raymotion.errors import InputError
from raymotion.storage.workspace import Workspace
from raymotion.tracking.database import artifact_uri, follow_move, local_uri, tracking_uri
from raymotion.tracking.retries import retry_once, with_retries
from raymotion.tracking.views import KEY_TAG, front_links

HOST = "127.0.0.1"
LATEST_SWEEPS = 8


def check_servable(workspace: Workspace, port: int) -> None:
    uri = tracking_uri(workspace)
    if uri.startswith(("http", "databricks")):
        raise InputError(
            "MLFLOW_TRACKING_URI names a server, which has the records. Open it in a browser, or unset it."
        )
    if uri == local_uri(workspace) and not (workspace.mlflow / "mlflow.db").exists():
        raise InputError(f"{workspace.root} has no MLflow records yet. Run a sweep first, or give --workspace.")
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}). Choose another --port.") from None


def link_lines(workspace: Workspace, port: int) -> list[str]:
    """For each dataset, the links to all methods' fronts and to the fronts of its latest sweeps."""
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    client = with_retries(MlflowClient(tracking_uri(workspace)), retry_once)
    lines: list[str] = []
    for experiment in client.search_experiments():
        number = experiment.experiment_id
        if sweeps := client.search_runs([number], "tags.kind = 'sweep'", max_results=LATEST_SWEEPS):
            links = {f"All fronts, {name}": link for name, link in front_links(client, number).items()}
            for run in sweeps:
                links[f"Front of {run.info.run_name}"] = front_links(client, number, run.data.tags[KEY_TAG])["table"]
            lines += ["", experiment.name, *(f"  {name}: http://{HOST}:{port}/{link}" for name, link in links.items())]
    return lines


def serve(workspace: Workspace, port: int) -> NoReturn:
    """Become the MLflow server, so that signals reach it directly."""
    follow_move(workspace)
    # One worker and no job runner: a fifth of the memory and a quarter of the start-up time.
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    options = {
        "--backend-store-uri": tracking_uri(workspace),
        "--default-artifact-root": artifact_uri(workspace),
        "--host": HOST,
        "--port": str(port),
        "--workers": "1",
        "--uvicorn-opts": "--no-access-log",  # Or every request would push the links further out of sight.
    }
    arguments = [word for option in options.items() for word in option]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", "--no-serve-artifacts", *arguments])
