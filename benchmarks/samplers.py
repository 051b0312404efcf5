"""The default search against random search without early stopping, by hypervolume after equal wall time.

Usage, from the checkout's root:
  python benchmarks/samplers.py DATA [SECONDS [METHOD]]
"""

import statistics
import sys
import tempfile
from pathlib import Path

import yaml

import raymotion
from raymotion.sweep.space import default_space_path
from raymotion.tables import Table

SEEDS = (0, 1, 2)
SEARCHES = {"default": {}, "random": {"sampler": "random", "stopping": {"rungs": []}}}


def search(home: Path, method: str, data: str, name: str, seed: int, seconds: float) -> dict:
    """The clock also runs while the sampler thinks, and while trials are scored at their rungs."""
    space = home / f"{name}.yaml"
    space.write_text(yaml.safe_dump(yaml.safe_load(default_space_path(method).read_text()) | SEARCHES[name]))
    options = {"space": space, "seconds": seconds, "seed": seed, "name": f"{name}-{seed}", "workspace": home}
    sweep = raymotion.run_sweep(method, data, **options)
    states = [trial.state for trial in sweep.trials]
    counts = {state: states.count(state) for state in ("complete", "pruned")}
    minutes = sum(trial.seconds * trial.cores for trial in sweep.trials) / 60
    return {"search": name, "seed": seed, **counts, "core_minutes": minutes, "hypervolume": sweep.hypervolume}


def main(data: str, seconds: str = "120", method: str = "gsps") -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in SEEDS:
            # Otherwise the first search of a seed would pay for the stages that both share.
            raymotion.train(method, data, changes={"epochs": 1}, seed=seed, workspace=scratch)
            rows += [search(Path(scratch), method, data, name, seed, float(seconds)) for name in SEARCHES]
    print(Table.of_records(rows).markdown(f"{method} on {data}, validation split"))
    for name in SEARCHES:
        volumes = [row["hypervolume"] for row in rows if row["search"] == name]
        print(f"{name}: {statistics.mean(volumes):.3f} ± {statistics.stdev(volumes):.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
