"""Each method's training step and prediction latency, on one thread. Run it on an idle machine.

Usage, from the checkout's root:
  python benchmarks/steps.py DATA [BUDGET [METHOD ...]]

bf16 is timed only on hardware that has it.
"""

import json
import subprocess
import sys

from raymotion.reporting.table import Table
from raymotion.runtime.devices import default_device, has_native_bf16

METHODS = ("gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae", "anchors", "diffusion")
MODES = [("fp32", "never"), ("fp32", "always")] + [("bf16", "always")] * has_native_bf16(default_device())


def bench(method: str, data: str, budget: str, precision: str, compile: str) -> dict:
    """In a process of its own, so that the peak memory is this step's."""
    options = ["--data", data, "--budget", budget, "--precision", precision, "--set", f"compile={compile}"]
    command = [sys.executable, "-m", "raymotion", "bench", method, *options, "--threads", "1", "--steps", "3", "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main(data: str, budget: str = "paper", *methods: str) -> None:
    columns = ("method", "precision", "compiled", "seconds_per_step", "matmul_units", "peak_memory_gb")
    rows = []
    for method in methods or METHODS:
        for mode in MODES:
            timed = bench(method, data, budget, *mode)
            rows.append({name: timed[name] for name in columns} | {"latency_ms": 1000 * timed["latency_seconds"]})
            print(rows[-1], file=sys.stderr)
    print(Table.of_records(rows).markdown(f"{budget} budget on {data}"))


if __name__ == "__main__":
    main(*sys.argv[1:])
