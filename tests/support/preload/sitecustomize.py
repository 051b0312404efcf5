"""Hand this process's work to a server that has already imported torch, Ray and MLflow, which takes some ten seconds.

Python runs this file at start-up, because the tests put its folder on PYTHONPATH. It takes over raymotion's commands,
MLflow's server and Ray's Python processes. This process stays as a stand-in: it passes signals on, and ends as the work
does. A test that wants an ordinary process leaves PRELOAD_FOLDER out of its environment.
"""

# Every Python process runs this, and importing pathlib would slow each.
# ruff: noqa: PTH109, PTH110, PTH112, PTH115, PTH118, PTH120, PTH123, PTH208

import os
import sys

SERVER = os.path.join(os.path.dirname(__file__), "server.py")
READ_ON_IMPORT = (
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER",
    "TORCH",
    "OMP_",
    "OPENBLAS_",
    "MKL_",
    "CUDA_",
    "CXX",
    "LANG",
    "LC_",
    "PYTHONIO",
)
"""Processes that differ in variables with these prefixes need different servers."""


def command():
    """The arguments after `python` and `-u`, if they name work that we take over."""
    words = [word for word in sys.orig_argv[1:2] if word != "-u"] + sys.orig_argv[2:]
    is_ours = words[:1] == ["-m"] and words[1].startswith(("raymotion", "tests.support", "mlflow", "uvicorn"))
    is_rays = bool(words) and words[0].endswith(".py") and "/site-packages/ray/" in words[0]
    return words if is_ours or is_rays else None


def connected(folder, can_wait):
    """Connect to the server whose surroundings are like ours. The first process that needs one starts it.

    Give None if that is still importing, and this process cannot wait.
    """
    import fcntl
    import socket
    import zlib

    settings = {name: os.environ[name] for name in sorted(os.environ) if name.startswith(READ_ON_IMPORT)}
    namespaces = [os.readlink(f"/proc/self/ns/{kind}") for kind in ("mnt", "net", "user")]
    surroundings = repr([settings, namespaces, os.nice(0)])
    address = f"{folder}/{zlib.crc32(surroundings.encode())}"
    with open(f"{address}.lock", "a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not os.path.exists(address):
            import subprocess

            print(surroundings, file=lock, flush=True)
            quiet = {"stdin": subprocess.DEVNULL, "stdout": lock, "stderr": lock}
            environment = settings | {name: os.environ[name] for name in ("PATH", "HOME", "PRELOAD_OWNER")}
            subprocess.run(
                [sys.executable, "-P", SERVER, address], check=True, env=environment, start_new_session=True, **quiet
            )
        fcntl.flock(lock, fcntl.LOCK_UN)
    if not can_wait and not os.path.exists(f"{address}.ready"):
        return None
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    connection.connect(address)
    return connection


def stand_in(words, folder):
    import marshal
    import select
    import signal
    import socket

    parent = os.getppid()
    files = [int(name) for name in os.listdir("/proc/self/fd") if os.path.exists(f"/proc/self/fd/{name}")]
    # A raylet dies if its agents take 15 s to start, which a slow machine needs for the server's imports.
    connection = connected(folder, can_wait=not words[0].endswith(("/agent.py", "/agent/main.py")))
    if connection is None:
        return
    request = {"words": words, "cwd": os.getcwd(), "environment": dict(os.environ), "path": sys.path, "files": files}
    request |= {"stand_in": os.getpid(), "unbuffered": "-u" in sys.orig_argv[:2]}
    socket.send_fds(connection, [marshal.dumps(request)], files)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: connection.send(bytes([number])))
    while not select.select([connection], [], [], 0.5)[0]:
        if os.getppid() != parent and words[0] != "-m":  # Ray's processes end with their parents.
            os._exit(1)
    status = int(connection.recv(16) or 1)
    if status < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    os._exit(status)


if os.path.isdir(os.environ.get("PRELOAD_FOLDER", "")) and command():
    stand_in(command(), os.environ["PRELOAD_FOLDER"])
