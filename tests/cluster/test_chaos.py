"""Whole sweeps under faults. `benchmarks/chaos.py` is the long form of the first test."""

import os
import tempfile

import pytest

import raymotion
from tests.support.chaos import SPACE, STEPS, chaos
from tests.support.commands import SUPPORT, finish, start
from tests.support.faults import descendants, steps_by_trial, steps_in, wait_for
from tests.support.outages import unreliable

pytestmark = pytest.mark.faults


def test_a_sweep_that_loses_its_driver_a_worker_and_a_node_ends_as_an_undisturbed_one(tiny_folder, tmp_path):
    outcome = chaos(3, 0, tiny_folder, tmp_path, tmp_path / "storage")
    assert outcome.kills == {"driver": 1, "worker": 1, "node": 1}
    assert (outcome.complete, outcome.different, outcome.repeated) == (outcome.trials, [], [])


def test_a_sweep_outlasts_a_minute_without_s3_and_yields_to_a_driver_that_takes_its_lease(
    aws, bucket, tiny_folder, tmp_path, monkeypatch, time_scale
):
    monkeypatch.syspath_prepend(SUPPORT)
    (tmp_path / "space.yaml").write_text(SPACE)
    command = "sweep", "toy:Toy", "--data", tiny_folder, "--space", tmp_path / "space.yaml", "--storage", bucket
    command += (
        "--samples",
        5,
        "--name",
        "out",
        "--trials",
        6,
        "--concurrent",
        2,
        "--set",
        "pause=0.1",
        "--set",
        f"diary={tmp_path}",
    )
    with unreliable(aws) as proxy, tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as own:
        behind_proxy = os.environ | {"AWS_ENDPOINT_URL": proxy.url, "RAY_TMPDIR": own}
        first = start(*command, workspace=tmp_path / "first", env=behind_proxy)
        wait_for(lambda: steps_in(tmp_path), first)
        proxy.fail_for(60 * time_scale)
        wait_for(lambda: len(steps_by_trial(tmp_path)) > 2, first)
        assert proxy.refused > 10

        proxy.fail_for(600)
        second = start(*command, "--json", workspace=tmp_path / "second")
        wait_for(lambda: steps_in(tmp_path)[-1].pid in {child.pid for child in descendants(second)}, second)
        proxy.changed.clear()
        proxy.fail_for(0)
        stopped, trials = finish(first), finish(second).json["trials"]
    assert stopped.code == 1 and "Another process took over" in stopped.err.splitlines()[-1]
    assert [path for path in proxy.changed if ".leases" not in path and ".probe" not in path] == []
    assert [(trial["number"], trial["state"]) for trial in trials] == [(n, "complete") for n in range(6)]
    steps = steps_by_trial(tmp_path)
    assert steps.keys() == {trial["params"]["spread"] for trial in trials}
    assert all(set(own) == set(range(STEPS)) for own in steps.values()) and len(next(iter(steps.values()))) == STEPS
    assert all(raymotion.load(trial["model"]).method.recipe.spread == trial["params"]["spread"] for trial in trials)
