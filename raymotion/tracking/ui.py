"""Serve a workspace's MLflow records on loopback, to their owner alone."""

import logging
import os
import secrets
import socket

import uvicorn
from mlflow import MlflowClient
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from raymotion.errors import InputError
from raymotion.runtime import compat
from raymotion.storage.workspace import Workspace
from raymotion.tracking.database import artifact_uri, follow_move, local_uri, tracking_uri
from raymotion.tracking.errors import retry_once, with_retries
from raymotion.tracking.views import KEY_TAG, front_links

HOST = "127.0.0.1"
LATEST_SWEEPS = 8


REFUSAL = "This MLflow is private. Open one of the links that `raymotion ui` printed."


def listen(workspace: Workspace, port: int) -> socket.socket:
    """Take the port before any link is printed, so that no other account can get the token by taking it first."""
    uri = tracking_uri(workspace)
    if uri.startswith(("http", "databricks")):
        raise InputError(
            "MLFLOW_TRACKING_URI names a server, which has the records. Open it in a browser, or unset it."
        )
    if uri == local_uri(workspace) and not (workspace.mlflow / "mlflow.db").exists():
        raise InputError(f"{workspace.root} has no MLflow records yet. Run a sweep first, or give --workspace.")
    try:
        return socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}). Choose another --port.") from None


def address(port: int, token: str) -> str:
    return f"http://{HOST}:{port}/?token={token}"


def link_lines(workspace: Workspace, port: int, token: str) -> list[str]:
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
            lines += ["", experiment.name, *(f"  {name}: {address(port, token)}{link}" for name, link in links.items())]
    return lines


def serve(workspace: Workspace, listener: socket.socket, token: str) -> None:
    """Run MLflow's app behind a login, until a signal ends it."""
    follow_move(workspace)
    os.environ |= {
        compat.private(compat.MLFLOW_STORE_VARIABLE): tracking_uri(workspace),
        compat.private(compat.MLFLOW_ARTIFACTS_VARIABLE): artifact_uri(workspace),
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # The job runner takes most of a server's memory.
    }
    app = TokenLogin(compat.private(compat.MLFLOW_APP), token, listener.getsockname()[1])
    # An access log would hold the token, and push the links out of sight.
    uvicorn.Server(uvicorn.Config(app, access_log=False, log_level="warning")).run([listener])


class TokenLogin:
    """ASGI middleware. A link with `?token=` sets a cookie, and a program sends the token as a bearer."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app = app
        self._token = token
        self._cookie = f"raymotion-{port}"  # A browser shares its cookies among a host's ports.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = None if scope["type"] == "lifespan" else self._answer(HTTPConnection(scope))
        await (answer or self._app)(scope, receive, send)

    def _answer(self, request: HTTPConnection) -> Response | None:
        """Answer in the app's place, or give None to let the request in."""
        if self._is_token(request.query_params.get("token", "")):
            response = RedirectResponse("/")  # The browser keeps the link's fragment, which names MLflow's page.
            response.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
            return response
        if self._is_token(request.headers.get("authorization", "").removeprefix("Bearer ")):
            return None
        # The browser would also send the cookie for a page on another account's port.
        own = f"http://{request.headers.get('host')}"
        if self._is_token(request.cookies.get(self._cookie, "")) and request.headers.get("origin", own) == own:
            return None
        return PlainTextResponse(REFUSAL, 401)

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(), self._token.encode())
