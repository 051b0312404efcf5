import errno
import math
import time

from raymotion.errors import StorageError, WorkerLostError
from raymotion.training.dispatch import Dispatcher, Failure, Order, Source
from raymotion.training.job import JobResult
from raymotion.training.monitor import EpochEnded, Progress
from raymotion.training.progress import ProgressBars


class OneJob(Source):
    def __init__(self, error=None):
        self.orders, self.results, self.error = [Order(0, "Job", None)], [], error

    def next_order(self):
        return self.orders.pop() if self.orders else None

    def finished(self, order, result):
        if self.error:
            raise self.error
        self.results.append(result)

    def heard(self, order, event):
        pass


def dispatcher_for(source, deadline=math.inf):
    return Dispatcher(source, ProgressBars(), deadline, "1 GPU")


def test_a_job_that_makes_progress_may_lose_any_number_of_workers():
    dispatcher = dispatcher_for(source := OneJob())
    for epoch in range(10):
        assert dispatcher.ask().number == 0
        dispatcher.hear([(0, EpochEnded("fit", epoch, {}))])
        dispatcher.tell(0, Failure(WorkerLostError()))
    assert source.results == []
    while dispatcher.ask():
        dispatcher.tell(0, Failure(WorkerLostError()))
    assert "died 3 times" in str(source.results[0].error)


def test_a_full_disk_stops_the_work_and_fails_no_job():
    cases = [
        (OneJob(), Failure(StorageError("The disk is full."))),
        (OneJob(OSError(errno.ENOSPC, "")), JobResult("complete")),
    ]
    for source, result in cases:
        dispatcher = dispatcher_for(source)
        dispatcher.tell(dispatcher.ask().number, result)
        assert dispatcher.should_stop and "disk is full" in str(dispatcher.fatal) and source.results == []


def test_the_deadline_ends_the_wait_for_a_node_but_lets_a_running_job_pause_itself(monkeypatch):
    dispatcher = dispatcher_for(OneJob(), deadline := time.time() + 1000)
    dispatcher.ask()
    assert not dispatcher.should_stop
    monkeypatch.setattr(time, "time", lambda: deadline + 1)
    assert dispatcher.should_stop
    dispatcher.hear([(0, Progress("fit", 1, 2))])
    assert not dispatcher.should_stop
