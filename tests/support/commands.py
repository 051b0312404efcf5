import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from raymotion.cli import main

SUPPORT = Path(__file__).parent
PROJECT = SUPPORT.parents[1]
PYTHONPATH = os.pathsep.join([str(PROJECT), str(SUPPORT / "preload")])


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def assert_refused(self, *words):
        assert self.code == 2, self.err
        assert self.out == ""
        assert "Traceback" not in self.err
        assert self.err.strip().splitlines()[-1].startswith("Error: ")
        for word in words:
            assert word in self.err


def with_workspace(arguments, workspace):
    has_none = arguments[0] in ("predict", "export", "cluster")
    return [*map(str, arguments), *([] if has_none else ["--workspace", str(workspace)])]


class InProcess:
    def __init__(self, capfd, workspace):
        self.capfd, self.workspace = capfd, workspace

    def __call__(self, *arguments):
        self.capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(with_workspace(arguments, self.workspace))
        return Finished(stop.value.code, *self.capfd.readouterr())


def interruptible():
    """A test run that was started in the background ignores Ctrl-C and SIGHUP, and would pass that on."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def start(*arguments, workspace, prefix=(), env=None, **options):
    """Start the command line in a process of its own, from the folder that holds `toy.py`."""
    command = [*prefix, sys.executable, "-m", "raymotion", *with_workspace(arguments, workspace)]
    environment = (os.environ if env is None else env) | {"PYTHONPATH": PYTHONPATH}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": SUPPORT}
    return subprocess.Popen(
        command, env=environment, start_new_session=True, preexec_fn=interruptible, **pipes | options
    )


def finish(process, timeout=900):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, 9)
        raise
    return Finished(process.returncode, out, err)


def run(*arguments, **options):
    return finish(start(*arguments, **options))
