"""Run a fixed list of jobs side by side, and resumably."""

from collections.abc import Sequence
from dataclasses import dataclass

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.methods.registry import outside_module
from raymotion.signals import pausing_on_signals
from raymotion.storage.workspace import Workspace
from raymotion.training.callbacks import Callback, CallbackList
from raymotion.training.job import Job, JobResult
from raymotion.training.progress import ProgressBars


def run_batch(
    jobs: Sequence[Job],
    corpora: Sequence[Corpus],
    workspace: Workspace,
    compute: Compute,
    bars: ProgressBars,
    *callbacks: Callback,
) -> list[JobResult]:
    """Run the jobs that have no result yet, and give the results of all.

    The jobs are numbered from 0, and share a method and a split. Failed ones run again next time.
    """
    stored = {job.number: JobResult.load(job.folder) for job in jobs}
    results = {number: result for number, result in stored.items() if result}
    if len(results) < len(jobs):
        from raymotion.cluster.scheduler import Scheduler
        from raymotion.cluster.session import ray_session

        waiting = iter([job for job in jobs if job.number not in results])
        callback = CallbackList([bars, _Collector(results, len(jobs), bars), *callbacks])
        bars.update("jobs", "jobs", len(results), len(jobs))
        with pausing_on_signals(), ray_session(compute, workspace, outside_module(jobs[0].method)) as session:
            scheduler = Scheduler(lambda: next(waiting, None), corpora, callback, session)
            scheduler.run(lambda key, _: jobs[int(key)], jobs[0].split)
        bars.remove("jobs")  # A later batch has its own pace.
    return [results[job.number] for job in jobs]


@dataclass(frozen=True)
class _Collector(Callback):
    results: dict[int, JobResult]
    total: int
    bars: ProgressBars

    def on_job_end(self, job: Job, result: JobResult) -> None:
        if result.state == "paused":
            return
        self.results[job.number] = result
        if self.total > 1:
            ending = f"failed: {result.error}" if result.error else f"is done after {result.seconds:.0f} s."
            self.bars.say(f"{job.label} {ending}")
        self.bars.update("jobs", "jobs", len(self.results), self.total)
