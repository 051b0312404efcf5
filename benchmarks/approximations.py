"""What bf16, an EMA and the smaller budgets' approximations do to validation scores, at the `quick` budget.

Usage, from the checkout's root:
  python benchmarks/approximations.py DATA [METHOD ...]

Hardware without bf16 emulates it, which is slower.
"""

import statistics
import sys

import raymotion
from raymotion.reporting.table import Table

SEEDS = (0, 1, 2)
VARIANTS = {
    "gsps": ({}, {"precision": "bf16"}, {"frame_stride": 1}),
    "dlow": ({}, {"precision": "bf16", "cvae.precision": "bf16"}, {"cvae.time_stride": 1}, {"ema_decay": 0.95}),
    "divsamp": ({}, {"precision": "bf16", "cvae.precision": "bf16"}, {"cvae.frame_stride": 1}),
    "hit-dvae": ({}, {"precision": "bf16"}, {"frame_stride": 1}, {"time_stride": 1}, {"ema_decay": 0.95}),
    "lcp-vae": ({}, {"precision": "bf16"}, {"time_stride": 1}),
}


def main(data: str, *methods: str) -> None:
    rows = []
    for method in methods or VARIANTS:
        for changes in VARIANTS[method]:
            runs = [raymotion.train(method, data, changes=changes, seed=seed).metrics for seed in SEEDS]
            row = {"method": method, "change": ", ".join(f"{name}={value}" for name, value in changes.items())}
            for metric in ("apd", "ade"):
                scores = [run[metric] for run in runs]
                row[metric] = f"{statistics.mean(scores):.3f} ± {statistics.stdev(scores):.3f}"
            rows.append(row)
    print(Table.of_records(rows).markdown(f"{data}, validation split: mean ± s.d. over seeds"))


if __name__ == "__main__":
    main(*sys.argv[1:])
