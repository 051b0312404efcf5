"""The scheduler's decisions, with Tune's calls made by hand."""

import errno
import math
import time
from dataclasses import asdict
from types import SimpleNamespace

import pytest
from ray.tune.search import Searcher

from raymotion.cluster.scheduler import Scheduler
from raymotion.storage import LocalFolder
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.job import Job


class Results(Callback):
    def __init__(self, error=None):
        self.results, self.error = [], error

    def on_job_end(self, job, result):
        if self.error:
            raise self.error
        self.results.append(result)


@pytest.fixture
def one_job(tmp_path):
    def make(callback, deadline=math.inf):
        jobs = iter([Job("toy", None, 0, LocalFolder(tmp_path), None, params={"k": 3})])
        return Scheduler(lambda: next(jobs, None), callback, None, deadline)

    return make


def trial(**last_result):
    return SimpleNamespace(trial_id="a", last_result=last_result, get_error=lambda: Exception("The actor died."))


def report(scheduler, event):
    scheduler.on_trial_result(0, [], trial(), {"event": event, **asdict(Progress("fit"))})


def test_a_job_that_makes_progress_may_lose_any_number_of_workers(one_job, tmp_path):
    scheduler = one_job(heard := Results())
    for _ in range(10):
        assert scheduler.suggest("a") == {"k": 3}
        report(scheduler, "epoch")
        scheduler.on_trial_error(0, [], trial())
    assert heard.results == []
    while scheduler.suggest("a") != Searcher.FINISHED:
        scheduler.on_trial_error(0, [], trial())
    assert "died 3 times" in str(heard.results[0].error) and "The actor died" in (tmp_path / "error.txt").read_text()


@pytest.mark.parametrize("full_at", ["worker", "driver"])
def test_a_full_disk_stops_the_work_and_fails_no_job(one_job, full_at):
    scheduler = one_job(heard := Results(OSError(errno.ENOSPC, "") if full_at == "driver" else None))
    scheduler.suggest("a")
    if full_at == "worker":
        scheduler.on_trial_error(0, [], trial(error="The disk is full.", error_type="StorageError"))
    else:
        scheduler.on_trial_complete(0, [], trial())
    assert scheduler.should_stop and "disk is full" in str(scheduler.fatal) and heard.results == []


def test_the_deadline_ends_the_wait_for_a_node_but_lets_a_running_job_pause_itself(one_job, monkeypatch):
    scheduler = one_job(Results(), deadline := time.time() + 1000)
    scheduler.suggest("a")
    assert not scheduler.should_stop
    monkeypatch.setattr(time, "time", lambda: deadline + 1)
    assert scheduler.should_stop
    report(scheduler, "step")
    assert not scheduler.should_stop
