"""What a sweep costs beyond its trials, on synthetic data.

Usage, from the checkout's root:
  python benchmarks/sweep_overhead.py share [TRIALS]   GSPS trials of about 30 s: the wall time spent outside them
  python benchmarks/sweep_overhead.py growth [TRIALS]  a trivial method: time per trial and the driver's memory
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from raymotion.datasets import demo
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.store import save_corpus

BLOCKS = 5


def sweep(home: Path, space: str, *arguments: str) -> tuple[dict, float, list[tuple[int, int]]]:
    """The result, the command's whole wall time, and the driver's memory by the number of trials started."""
    (home / "space.yaml").write_text(space)
    options = ["--space", str(home / "space.yaml"), "--workspace", str(home), "--name", "timed", "--json"]
    began, memory = time.perf_counter(), []
    with (home / "out.json").open("w") as out:
        driver = subprocess.Popen([sys.executable, "-m", "raymotion.sweep", *arguments, *options], stdout=out)
        while driver.poll() is None:
            started = sum(1 for _ in home.glob("sweeps/timed/trials/*"))
            memory.append((started, psutil.Process(driver.pid).memory_info().rss))
            time.sleep(0.5)
    seconds = time.perf_counter() - began
    return json.loads((home / "out.json").read_text()), seconds, memory


def share(home: Path, trials: int = 20) -> None:
    space = "stopping: {rungs: []}\nfinalists: 0\nparameters: {weights.diversity_upper: {low: 5, high: 100}}"
    result, wall, _ = sweep(home, space, "gsps", "--trials", str(trials), "--set", "epochs=9")
    seconds, slots = [trial["seconds"] for trial in result["trials"]], min(trials, len(os.sched_getaffinity(0)))
    print(f"{trials} trials of {np.median(seconds):.0f} s, {slots} at a time, in {wall:.0f} s from start to exit.")
    print(f"Outside training and evaluation: {1 - sum(seconds) / slots / wall:.1%}")


def growth(home: Path, trials: int = 500) -> None:
    """The random sampler costs nothing itself, so any growth is the harness's."""
    save_corpus(assemble(demo.generate(takes_per_action=1, frames=130), "small"), home / "small")
    space = "sampler: random\nconstraints:\nfinalists: 0\nparameters: {spread: {low: 0.005, high: 0.1}}"
    options = ["--data", str(home / "small"), "--samples", "2", "--set", "epochs=1", "--trials", str(trials)]
    result, wall, memory = sweep(home, space, "tests.support.toy:Toy", *options)
    ends = np.sort([trial["finished_at"] for trial in result["trials"]])
    journal = (home / "sweeps/timed/journal.log").stat().st_size
    print(f"{len(ends)} trials in {wall:.0f} s; the journal has {journal / 1e6:.1f} MB.")
    for block in np.array_split(np.arange(10, trials), BLOCKS):  # The first trials wait for Ray and the judges.
        pace = (ends[block[-1]] - ends[block[0]]) / (len(block) - 1)
        held = max(size for started, size in memory if started <= block[-1])
        print(f"Trials {block[0]} to {block[-1]}: {pace:.3f} s each, driver {held / 1e6:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"share": share, "growth": growth}[sys.argv[1]](Path(scratch), *map(int, sys.argv[2:]))
