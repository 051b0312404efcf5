"""Whether a job starts again after a fault of its machine."""

from collections import Counter

from raymotion.errors import MachineError, WorkerLostError
from raymotion.training.callbacks import Progress
from raymotion.training.job import Job, JobKey

MOST_FAULTS = 3
"""A job fails after this many without reaching a new epoch. With progress, there is no limit."""
MOST_FALSE_STARTS = 10
MOST_LOST_NODES = 10
"""A lost node is seldom the job's doing, as spot nodes come and go. But a job can also exhaust each one's memory."""


class RetryPolicy:
    def __init__(self) -> None:
        self._faults = Counter[JobKey]()
        self._lost_nodes = Counter[JobKey]()
        self._furthest = Counter[tuple[JobKey, str]]()
        self._false_starts = 0
        self._suspects: set[str] = set()

    def on_start(self) -> None:
        """Note that a job has begun to run."""
        self._false_starts = 0

    def on_epoch_end(self, job: Job, progress: Progress, device: str) -> None:
        """Note a job's progress.

        Epochs that are repeated from a checkpoint do not count, or a job that always dies later would never end.
        """
        if progress.epoch > self._furthest[job.key, progress.stage]:
            self._furthest[job.key, progress.stage] = progress.epoch
            del self._faults[job.key], self._lost_nodes[job.key]
            self._suspects.discard(device)

    def should_retry(self, job: Job, error: MachineError, device: str, has_started: bool, lost_node: bool) -> bool:
        """Decide whether a job that met a machine's fault starts again.

        False fails the job, and says why in `error`. Raises MachineError if other jobs would only fail too.
        """
        if not has_started:
            self._false_starts += 1
            if self._false_starts >= MOST_FALSE_STARTS:
                raise MachineError(f"{MOST_FALSE_STARTS} jobs in a row could not start. {error}")
            return True
        if lost_node:
            self._lost_nodes[job.key] += 1
            if self._lost_nodes[job.key] < MOST_LOST_NODES:
                return True
            error.args = (f"It lost {MOST_LOST_NODES} nodes in one epoch. {error}",)
            return False
        self._faults[job.key] += 1
        if self._faults[job.key] < MOST_FAULTS:
            return True
        if isinstance(error, WorkerLostError):
            guess = "" if error.stderr else ", perhaps for lack of memory"
            error.args = (f"Its process died {MOST_FAULTS} times in one epoch{guess}. {error}",)
        elif device in self._suspects:
            raise MachineError(f"Job after job fails on {device}, also in new processes. {error}")
        else:
            self._suspects.add(device)
            error.args = (f"It failed {MOST_FAULTS} times in one epoch, each time in a new process. {error}",)
        return False
