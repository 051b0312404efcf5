"""Watch the processes that a test started, and the steps that the toy method writes down."""

import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import psutil

_TOY_LINES = [line.strip() for line in Path(__file__).with_name("toy.py").read_text().splitlines()]
FAULTY_LINE = f"toy.py, line {_TOY_LINES.index('batch.history.view(7, 13)') + 1}, in loss"


class Step(NamedTuple):
    time: float
    pid: int
    rank: int
    spread: float
    number: int


def steps_in(diary):
    rows = [
        (line.split(), int(file.stem))
        for file in diary.glob("*.steps")
        for line in file.read_text().splitlines(keepends=True)
        if line.endswith("\n")
    ]
    return sorted(
        Step(float(at), pid, int(rank), float(spread), int(number)) for (at, rank, spread, number), pid in rows
    )


def steps_by_trial(diary):
    """The leader's step numbers in the order taken. A trial is known by its spread."""
    found = defaultdict(list)
    for step in steps_in(diary):
        if step.rank == 0:
            found[step.spread].append(step.number)
    return dict(found)


def wait_for(condition, process, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if process.poll() is not None or time.monotonic() > deadline:
            for child in descendants(process) if process.poll() is None else ():
                child.kill()
            process.kill()
            raise AssertionError(f"The awaited event did not come: {process.communicate()}")
        time.sleep(0.05)
    return result


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def still_running(processes, seconds=10):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + seconds
    while (left := list(filter(runs, processes))) and time.monotonic() < deadline:
        time.sleep(0.1)
    return left


def fake_nvidia_smi(folder):
    """A folder for PATH, whose `nvidia-smi` reports an old card and driver."""
    (program := folder / "nvidia-smi").write_text("#!/bin/sh\necho 'Tesla V100, 535.104.05'\n")
    program.chmod(0o755)
    return folder
