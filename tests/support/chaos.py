"""Kill a sweep's driver, workers and nodes at seeded random moments, and compare it with an undisturbed sweep."""

import os
import random
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from raymotion.execution.ray.connection import LOOPBACK_ENVIRONMENT
from raymotion.storage.workspace import Workspace
from tests.support.commands import finish, run, start
from tests.support.faults import steps_in, wait_for
from tests.support.records import mlflow_client, sweep_runs
from tests.support.servers import ray_nodes

# The diary knows a trial by its spread, so a finalist's further seeds would look like repeated work.
SPACE = "sampler: random\nstopping: {rungs: []}\nfinalists: 0\nparameters: {spread: {low: 0.005, high: 0.02}}"
STEPS = 24


@dataclass
class Outcome:
    kills: Counter
    trials: int
    complete: int
    different: list
    """Trials whose hyperparameters, scores or weights are not those of the undisturbed sweep."""
    repeated: list
    """Trials that took a step after their result was saved, or have several MLflow runs."""
    steps_done_again: int


def chaos(kills, seed, data, home, storage):
    (home / "space.yaml").write_text(SPACE)
    (diary := home / "diary").mkdir()
    sweep = "sweep", "toy:Toy", "--data", data, "--space", home / "space.yaml", "--samples", 5, "--json"
    rng, done, saved_at = random.Random(seed), Counter(), {}
    victims = [kind for _ in range(kills) for kind in rng.sample(["driver", "worker", "node"], 3)][:kills]
    trials = Workspace.at(home / "head", storage).storage / "sweeps/chaos/trials"

    def note_results():
        for name in trials.files():
            if name.endswith("outcome.json"):
                saved_at.setdefault(int(name[:4]), time.time())

    with ray_nodes(home) as nodes, (home / "log").open("w") as log:
        # Trials ask for a pretend GPU, which keeps them off the head.
        alive = ["first", "second"]
        for name in alive:
            nodes.add(name, cpus=1, gpus=1)
        options = {"workspace": home / "head", "env": os.environ | LOOPBACK_ENVIRONMENT}
        shared = "--address", nodes.address, "--storage", storage
        command = (*sweep, *shared, "--name", "chaos", "--set", "pause=0.1", "--set", f"diary={diary}")
        driver = start(*command, "--trials", 10_000, stderr=log, **options)
        try:
            for number, kind in enumerate(victims):
                if kind != "driver" or rng.random() < 0.7:  # The others hit a driver that may still be starting.
                    _await_a_step(diary, driver)
                time.sleep(rng.uniform(0, 4))
                note_results()
                if kind == "driver":
                    assert driver.poll() is None, (home / "log").read_text()[-2000:]
                    driver.kill()
                    finish(driver)
                    driver = start(*command, "--trials", 10_000, stderr=log, **options)
                elif kind == "worker":
                    with suppress(psutil.NoSuchProcess):
                        rng.choice(wait_for(lambda: _workers(nodes, diary), driver)).kill()
                else:
                    nodes.remove(alive.pop(rng.randrange(len(alive))))
                    nodes.add(f"node {number}", cpus=1, gpus=1)
                    alive.append(f"node {number}")
                done[kind] += 1
        finally:
            driver.kill()
            finish(driver)
        total = len({step.spread for step in steps_in(diary)}) + 2
        found = run(*command, "--trials", total, **options).json["trials"]
        expected = run(*sweep, *shared, "--name", "calm", "--trials", total, **options).json["trials"]

    steps, runs = (
        steps_in(diary),
        Counter(r.data.tags["trial"] for r in sweep_runs(mlflow_client(home / "head"), "chaos")[1]),
    )
    last = {step.spread: step.time for step in steps}
    repeated = [
        trial["number"]
        for trial in found
        if last[trial["params"]["spread"]] > saved_at.get(trial["number"], time.time())
        or runs[str(trial["number"])] != 1
    ]
    different = [a["number"] for a, b in zip(found, expected, strict=True) if _essence(a) != _essence(b)]
    complete = sum(trial["state"] == "complete" for trial in found)
    return Outcome(done, total, complete, different, repeated, len(steps) - STEPS * total)


def _await_a_step(diary, driver):
    since = time.time()
    wait_for(lambda: any(file.stat().st_mtime > since for file in diary.iterdir()), driver)


def _workers(nodes, diary):
    trained = {int(file.stem) for file in diary.iterdir()}
    return [process for process in nodes.processes if process.pid in trained]


def _essence(trial):
    weights = trial["model"] and (Path(trial["model"]) / "weights.safetensors").read_bytes()
    return trial["number"], trial["state"], trial["params"], trial["metrics"], weights
