"""Several trials on one GPU."""

from itertools import pairwise
from types import SimpleNamespace

import pytest

from raymotion.execution.options import Compute
from raymotion.execution.packing import packing_for
from raymotion.execution.ray.connection import LOOPBACK_ENVIRONMENT
from raymotion.execution.resources import resolve
from tests.support.commands import run
from tests.support.faults import steps_in
from tests.support.servers import ray_nodes


def packing(nodes, **options):
    compute = Compute(**options)
    return packing_for(compute, resolve(compute, nodes, "here")[0], nodes)


def job(number):
    return SimpleNamespace(number=number, key=number)


@pytest.mark.parametrize(
    ("nodes", "options", "peak", "slots"),
    [
        ([(16, 1)], {}, 0.11, 6),
        ([(16, 1)], {}, 0.01, 16),
        ([(16, 1)], {}, 0.9, 1),
        ([(16, 1)], {"cpus_per_worker": 4}, 0.01, 4),
        ([(16, 1)], {"concurrent": 3}, 0.01, 3),
        ([(4, 0), (8, 2), (4, 1)], {}, 0.2, 9),
    ],
)
def test_as_many_share_a_gpu_as_its_memory_and_the_cpus_hold(nodes, options, peak, slots):
    packed = packing(nodes, **options)
    assert packed.slots == sum(gpus for _, gpus in nodes)
    packed.measured(peak)
    assert packed.slots == slots <= packed.most_slots


@pytest.mark.parametrize("options", [{"gpus_per_worker": 1}, {"gpus_per_worker": 0.5}, {"workers": 2}])
def test_a_share_that_is_given_stays(options):
    assert packing([(8, 2)], **options) is None


def test_a_job_that_runs_out_of_memory_waits_for_a_larger_share_until_it_has_a_whole_gpu():
    packed = packing([(4, 1)])
    packed.measured(0.1)
    large, *others = jobs = [job(number) for number in range(4)]
    assert [packed.place(each, jobs[: each.number]).gpus for each in jobs] == [0.25] * 4
    assert packed.enlarge(large).gpus == 0.5 and packed.place(large, others) is None
    assert packed.place(large, others[1:]).gpus == 0.5
    assert packed.enlarge(large).gpus == packed.place(large, []).gpus == 1
    assert packed.enlarge(large) is None


@pytest.mark.faults
def test_a_sweep_shares_a_gpu_and_survives_a_trial_that_runs_out_of_memory(tiny_folder, tmp_path, monkeypatch):
    for name, value in LOOPBACK_ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    space = "sampler: grid\nparameters: {gpu_need: [0, 0.1, 0.2, 0.3, 0.9]}"
    (tmp_path / "space.yaml").write_text(space)
    options = (
        "--data",
        tiny_folder,
        "--space",
        tmp_path / "space.yaml",
        "--samples",
        2,
        "--storage",
        tmp_path / "s",
        "--json",
    )
    changes = "--set", f"diary={tmp_path}", "--set", "pause=0.1"
    with ray_nodes(tmp_path) as nodes:
        nodes.add("gpu", cpus=2, gpus=1)
        finished = run("sweep", "toy:Toy", *options, *changes, "--address", nodes.address, workspace=tmp_path / "w")
    assert [trial["state"] for trial in finished.json["trials"]] == ["complete"] * 5
    assert finished.err.count("ran out of memory, and goes on with 1 CPU and 1 GPU") == 1
    pids = [step.pid for step in sorted(steps_in(tmp_path))]
    assert sum(first != second for first, second in pairwise(pids)) > 10  # Their steps alternate.
