"""An MLflow server as a lab runs it, with logins and on PostgreSQL. Both listen on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests

from tests.support.servers import free_port, serving

PASSWORD = "a test password"


@contextmanager
def postgresql(*databases):
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
    if programs is None:
        assert not os.environ.get("CI"), "CI must have PostgreSQL"
        pytest.skip("needs Debian's postgresql")
    port = free_port()
    user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.

    def call(program, *words):
        quiet = {"stdout": subprocess.DEVNULL, "stdin": subprocess.DEVNULL}
        subprocess.run([programs / program, *map(str, words)], check=True, user=user, cwd="/", **quiet)

    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        if user:
            shutil.chown(home, user)
        call("initdb", home, "--username=mlflow", "--auth=trust", "--no-sync", "--encoding=UTF8")
        call("pg_ctl", "start", "-D", home, "-l", f"{home}/log", "-o", f"-h 127.0.0.1 -p {port} -k {home} -F")
        try:
            for name in databases:
                call("createdb", "-h", "127.0.0.1", "-p", port, "-U", "mlflow", name)
            yield [f"postgresql+psycopg2://mlflow@127.0.0.1:{port}/{name}" for name in databases]
        finally:
            call("pg_ctl", "stop", "-D", home, "-m", "immediate")


@contextmanager
def lab_mlflow(home, users):
    """Yield the server's address. It keeps artifacts in `home / "files"`, and every user has PASSWORD."""
    with postgresql("runs", "logins") as (runs, logins):
        settings = {"default_permission": "READ", "database_uri": logins}
        settings |= {"admin_username": "admin", "admin_password": PASSWORD}
        (home / "auth.ini").write_text("[mlflow]\n" + "".join(f"{key} = {value}\n" for key, value in settings.items()))
        environment = {
            "MLFLOW_AUTH_CONFIG_PATH": str(home / "auth.ini"),
            "MLFLOW_FLASK_SERVER_SECRET_KEY": "a test key",
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        port = free_port()
        store = "--backend-store-uri", runs, "--artifacts-destination", home / "files"
        options = "--app-name", "basic-auth", "--port", port, "--workers", 1
        with serving(port, "mlflow", "server", *store, *options, env=environment) as url:
            for user in users:
                login = {"username": user, "password": PASSWORD}
                answer = requests.post(f"{url}/api/2.0/mlflow/users/create", json=login, auth=("admin", PASSWORD))
                answer.raise_for_status()
            yield url
