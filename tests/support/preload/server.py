"""Import the libraries once, and fork a process for each request from `sitecustomize.py`.

raymotion itself is not imported, so each process runs the code on its own path.
"""

import atexit
import fcntl
import gc
import importlib
import marshal
import os
import runpy
import select
import signal
import socket
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from pathlib import Path

LIBRARIES = """
    torch torch._dynamo torch.distributed.fsdp safetensors.torch ray ray.data ray.train.torch ray.tune ray.util.queue
    ray.util.state mlflow mlflow.pyfunc mlflow.store.tracking.sqlalchemy_store optuna moocore pydantic typer yaml
    rich.progress pyarrow.parquet pyarrow.fs scipy.stats scipy.spatial matplotlib.figure matplotlib.backends.backend_agg
    matplotlib.backends.backend_pdf fontTools.subset aiohttp.web
"""


def serve(address):
    """Return a request in each process that is forked for one. The server ends when its folder is removed."""
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind(address)
    listener.listen(64)
    if os.fork():
        os._exit(0)
    os.chdir("/")
    runpy.run_path(str(Path(__file__).parents[3] / "raymotion" / "tracking" / "__init__.py"))  # No telemetry.
    path = set(sys.path)
    gc.disable()
    for library in LIBRARIES.split():
        importlib.import_module(library)
    runpy.run_path(str(Path(__file__).parents[1] / "database.py"))["copy_new_databases"](Path(address).parent)
    gc.freeze()
    gc.enable()
    added = [folder for folder in sys.path if folder not in path]

    Path(f"{address}.ready").touch()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while Path(address).exists() and Path("/proc", os.environ["PRELOAD_OWNER"]).exists():
        if select.select([listener], [], [], 1)[0]:
            connection, _ = listener.accept()
            if not os.fork():
                listener.close()
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return forked(connection, Path(address).parent) | {"added": added}
            connection.close()
    os._exit(0)


def forked(connection, folder):
    """Return the request in a child. This process passes the stand-in's signals to it, and its exit status back."""
    message, files, _, _ = socket.recv_fds(connection, 1 << 20, 200)
    if not message:
        os._exit(0)
    request = marshal.loads(message)
    child = os.fork()
    if not child:
        connection.close()
        os.setsid()
        (folder / f"{request['stand_in']}.pid").write_text(str(os.getpid()))
        return request | {"received": files}
    for file in files:
        os.close(file)
    ended = os.pidfd_open(child)
    with suppress(OSError):
        while ended not in select.select([connection, ended], [], [])[0]:
            number = connection.recv(1)
            if not number:
                os.kill(child, signal.SIGKILL)
                break
            # As from a terminal, Ctrl-C reaches the whole group.
            (os.killpg if number[0] == signal.SIGINT else os.kill)(child, number[0])
    _, status = os.waitpid(child, 0)
    (folder / f"{request['stand_in']}.pid").unlink(missing_ok=True)
    with suppress(OSError):
        connection.send(str(os.waitstatus_to_exitcode(status)).encode())
    os._exit(0)


def take_over(request):
    """Give this process the stand-in's files, folder, environment and path."""
    moved = [fcntl.fcntl(file, fcntl.F_DUPFD, 512) for file in request["received"]]
    for file in request["received"]:
        os.close(file)
    for file, number in zip(moved, request["files"], strict=True):
        os.dup2(file, number)
        os.close(file)
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["environment"])
    tempfile.tempdir = None
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM, signal.SIGHUP])  # The stand-in's mask decides.
    # The server's stream believes that it writes to a file.
    sys.stdout = os.fdopen(1, "w", 1 if request["unbuffered"] else -1, sys.stdout.encoding, closefd=False)
    first = request["words"][0]
    sys.path[:] = [request["cwd"] if first == "-m" else str(Path(first).parent), *request["path"], *request["added"]]
    importlib.invalidate_caches()


def run(words):
    """Do what `python WORDS` does, and give its exit status."""
    try:
        if words[0] == "-m":
            sys.argv = words[1:]
            runpy.run_module(words[1], run_name="__main__", alter_sys=True)
        else:
            sys.argv = words
            runpy.run_path(words[0], run_name="__main__")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    request = serve(sys.argv[1])
    take_over(request)
    status = run(request["words"])
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # Tearing the libraries down takes another second.
