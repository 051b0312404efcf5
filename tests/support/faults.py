"""Watch the processes that a test started, and the steps that the toy method writes down."""

import os
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.support.toy import GATE_STEP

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


def wait_for(condition, process, seconds=400):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if process.poll() is not None or time.monotonic() > deadline:
            for child in descendants(process) if process.poll() is None else ():
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            process.kill()
            raise AssertionError(f"The awaited event did not come: {process.communicate()}")
        time.sleep(0.05)
    return result


def descendants(process):
    """Every process below this one, including those that do the work of a preloaded stand-in."""
    found = []
    with suppress(psutil.NoSuchProcess):
        found = psutil.Process(process.pid).children()
    with suppress(psutil.NoSuchProcess, OSError, KeyError, ValueError):
        found.append(psutil.Process(int(Path(os.environ["PRELOAD_FOLDER"], f"{process.pid}.pid").read_text())))
    return found + [below for child in found for below in descendants(child)]


class Gate:
    """Holds each of the toy method's trials in its second epoch, until it is opened for that trial or for all."""

    def __init__(self, diary):
        self.diary = diary
        (diary / "closed").touch()

    def holding(self):
        """The spreads of the trials that have reached the gate, and were not let through."""
        reached = [spread for spread, steps in steps_by_trial(self.diary).items() if steps[-1] == GATE_STEP]
        return [spread for spread in reached if not (self.diary / f"open {spread}").exists()]

    def let_through(self, spreads):
        for spread in spreads:
            (self.diary / f"open {spread}").touch()

    def open(self):
        (self.diary / "closed").unlink()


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
