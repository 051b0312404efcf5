"""How the Ray executor meets faults, with Tune's calls made by hand."""

import errno
import math
import socket
import time
from types import SimpleNamespace

import pytest
from ray.tune.search import Searcher

from raymotion.execution.ray import job_queue
from raymotion.execution.ray.session import Session
from raymotion.execution.ray.trainable import report_of
from raymotion.execution.ray.tune import TuneDriver
from raymotion.execution.resources import Resources
from raymotion.methods.registry import make_recipe
from raymotion.storage import LocalFolder
from raymotion.training.cache import shared_stages
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.checkpoint import FINISHED
from raymotion.training.job import Job


class Results(Callback):
    def __init__(self, error=None):
        self.results, self.error = [], error

    def on_job_end(self, job, result):
        if self.error:
            raise self.error
        self.results.append(result)


def session(slots=1, gpus=0):
    return Session(Resources(1, 1, gpus), slots, [(slots, slots * gpus)], "", True, False, None)


@pytest.fixture
def one_job(tmp_path):
    def make(callback, deadline=math.inf, count=1):
        jobs = (Job("toy", None, 0, LocalFolder(tmp_path), None, number=n, params={"k": 3}) for n in range(count))
        return TuneDriver(lambda: next(jobs, None), [None], callback, session(), deadline)

    return make


def trial(**last_result):
    return SimpleNamespace(trial_id="a", last_result=last_result, get_error=lambda: Exception("The actor died."))


def report(driver, event, epoch=0):
    driver.on_trial_result(
        0, [], trial(), {"event": event, "device": "GPU 0", **report_of(Progress("fit", epoch=epoch))}
    )


def test_a_job_may_lose_any_number_of_workers_while_it_reaches_new_epochs(one_job, tmp_path):
    driver = one_job(heard := Results())
    for epoch in range(1, 11):
        assert driver.suggest("a") == {"k": 3}
        report(driver, "epoch", epoch)
        driver.on_trial_error(0, [], trial())
    assert heard.results == []
    while driver.suggest("a") != Searcher.FINISHED:
        report(driver, "epoch", 10)  # Repeated from an earlier checkpoint.
        driver.on_trial_error(0, [], trial())
    assert "died 3 times" in str(heard.results[0].error) and "The actor died" in (tmp_path / "error.txt").read_text()


@pytest.mark.parametrize(
    ("listens", "alive", "starts", "cause"),
    [(True, True, 3, "died 3 times"), (False, True, 10, "lost 10 nodes"), (True, False, 10, "lost 10 nodes")],
)
def test_a_lost_node_is_not_blamed_on_the_job_even_before_ray_notices(
    one_job, monkeypatch, listens, alive, starts, cause
):
    driver, started = one_job(heard := Results()), 0
    with socket.socket() as raylet:
        raylet.bind(("127.0.0.1", 0))
        if listens:
            raylet.listen(10)
        address = dict(zip(("NodeManagerAddress", "NodeManagerPort"), raylet.getsockname(), strict=True))
        monkeypatch.setattr("ray.nodes", lambda: [{"NodeID": "n", "Alive": alive, **address}])
        while driver.suggest("a") != Searcher.FINISHED:
            started += 1
            report(driver, "step")
            driver.on_trial_error(0, [], trial(node="n"))
    assert started == starts and cause in str(heard.results[0].error)


def test_a_gpu_that_fails_every_process_costs_one_job_and_is_named(one_job):
    driver = one_job(heard := Results(), count=50)
    while driver.suggest("a") != Searcher.FINISHED:
        report(driver, "step")
        driver.on_trial_error(0, [], trial(error="CUDA error: ECC.", error_type="DeviceError", device="GPU 0"))
    (lost,) = heard.results
    assert "ECC" in str(lost.error) and "memory" not in str(lost.error)
    assert "fails on GPU 0" in str(driver.fatal) and "raymotion doctor" in str(driver.fatal)


@pytest.mark.parametrize(("kind", "tries"), [("MachineError", 10), ("UnusableGpuError", 1)])
def test_jobs_that_cannot_start_stop_the_work_and_none_fails(one_job, kind, tries):
    driver, count = one_job(heard := Results(), count=50), 0
    while driver.suggest("a") != Searcher.FINISHED:
        count += 1
        driver.on_trial_error(0, [], trial(error="The cause.", error_type=kind))
    assert count == tries and heard.results == [] and "The cause." in str(driver.fatal)


def test_jobs_take_no_gpu_while_another_trains_their_shared_stage(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(job_queue, "LOOK_SECONDS", 0)
    recipe, folder = make_recipe("dlow", "quick", tiny.spec), LocalFolder(tmp_path)
    jobs = [Job("dlow", recipe, seed, folder, folder, number=n, params={"n": n}) for n, seed in enumerate([0, 0, 1, 0])]
    waiting = iter(jobs)
    driver = TuneDriver(lambda: next(waiting, None), [tiny], Results(), session(slots=4, gpus=1))
    assert [driver.suggest(name) for name in "abc"] == [{"n": 0}, {"n": 2}, None]
    (cvae,) = shared_stages(jobs[0], tiny)
    cvae.write(FINISHED, b"")
    assert [driver.suggest(name) for name in "cde"] == [{"n": 1}, {"n": 3}, None]


@pytest.mark.parametrize("full_at", ["worker", "driver"])
def test_a_full_disk_stops_the_work_and_fails_no_job(one_job, full_at):
    driver = one_job(heard := Results(OSError(errno.ENOSPC, "") if full_at == "driver" else None))
    driver.suggest("a")
    if full_at == "worker":
        driver.on_trial_error(0, [], trial(error="The disk is full.", error_type="StorageError"))
    else:
        driver.on_trial_complete(0, [], trial())
    assert driver.should_stop and "disk is full" in str(driver.fatal) and heard.results == []


def test_the_deadline_ends_the_wait_for_a_node_but_lets_a_running_job_pause_itself(one_job, monkeypatch):
    driver = one_job(Results(), deadline := time.time() + 1000)
    driver.suggest("a")
    assert not driver.should_stop
    monkeypatch.setattr(time, "time", lambda: deadline + 1)
    assert driver.should_stop
    report(driver, "step")
    assert not driver.should_stop
