"""A job as Ray's workers run it, reporting to the driver's mailbox."""

import time
from dataclasses import dataclass
from typing import Any

from raymotion.cluster.mailbox import Mailbox
from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job, JobResult, run_job
from raymotion.training.monitor import Monitor, Notice, Progress

NO_GPU = "Ray gave a worker a GPU, but torch sees none there, so it trains on the CPU. Check `nvidia-smi` on that node."


@dataclass(frozen=True)
class Posting(Monitor):
    number: int
    mailbox: Mailbox
    deadline: float

    def tell(self, event: Any) -> None:
        self.mailbox.post((self.number, event))

    def out_of_time(self) -> bool:
        return time.time() > self.deadline


@dataclass(frozen=True)
class RemoteJob:
    job: Job
    monitor: Monitor
    expects_gpu: bool

    def __call__(self, corpus: Corpus, group: ProcessGroup, shard: Windows | None) -> JobResult:
        if group.is_rank_zero:
            self.monitor.tell(Progress("starting", 0, 1))
            if self.expects_gpu and group.device.type != "cuda":
                self.monitor.tell(Notice(NO_GPU))
        return run_job(self.job, corpus, group, self.monitor, shard)
