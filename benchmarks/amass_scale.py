"""Time and memory of importing, and then training on, synthetic files in AMASS's layout. It needs Linux.

Usage, from the checkout's root: python -m benchmarks.amass_scale [MILLIONS_OF_FRAMES]

The takes are links to a few files. Training's memory is the sum of every process's proportional share (PSS), in which
pages that workers share count once.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support.captures import write_amass_take, write_body_models

FRAMES, DISTINCT, SUBJECTS = 1000, 50, 300


def measured(*arguments: object) -> str:
    began, peak, worker = time.monotonic(), 0, 0
    process = psutil.Popen([sys.executable, "-m", "raymotion", *map(str, arguments)], stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(psutil.Error):
            memory = {each: each.memory_full_info() for each in [process, *process.children(recursive=True)]}
            peak = max(peak, sum(each.pss for each in memory.values()))
            worker = max(
                [worker, *(own.uss for each, own in memory.items() if "TrainWorker" in "".join(each.cmdline()))]
            )
        time.sleep(2)
    if ended[1]:
        sys.exit(f"{arguments[0]} failed.")
    return (
        f"{time.monotonic() - began:.0f} s; the command's own peak {ended[2].ru_maxrss * 1024 / 1e9:.2f} GB; all "
        f"processes {peak / 1e9:.2f} GB" + f"; a worker's private memory {worker / 1e9:.2f} GB" * bool(worker)
    )


def main(millions: float) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        home = write_body_models(Path(scratch))
        for seed in range(DISTINCT):
            write_amass_take(home / f"{seed}.npz", FRAMES, seed=seed)
        for take in range(round(millions * 1e6 / FRAMES)):
            group = "SFU" if take < 20 else "SOMA" if take % 7 == 0 else "KIT"
            (folder := home / "amass" / group / str(take % SUBJECTS)).mkdir(parents=True, exist_ok=True)
            os.link(home / f"{take % DISTINCT}.npz", folder / f"{take}_poses.npz")
        place, size = ("--workspace", home / "results"), f"{millions * FRAMES * 22 * 12 / 1e6:.2f} GB"
        print(f"{millions:g} million synthetic frames, {size}", flush=True)
        print(
            "import:",
            measured("data", "import", home / "amass", "--name", "a", "--body-models", home, *place),
            flush=True,
        )
        print(
            "train gsps, two workers:",
            measured("train", "gsps", "--data", "a", "--workers", 2, "--set", "epochs=1", *place),
        )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1)
