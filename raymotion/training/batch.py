"""Train a fixed list of jobs, side by side and resumably."""

from collections.abc import Callable, Sequence
from typing import Any

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.methods.registry import outside_module
from raymotion.storage.workspace import Workspace
from raymotion.training.dispatch import Failure, Order, Source
from raymotion.training.job import JobResult, stored_job_result
from raymotion.training.progress import ProgressBars

Listener = Callable[[Order, Any], None]


def run_batch(
    orders: Sequence[Order],
    corpora: Sequence[Corpus],
    workspace: Workspace,
    compute: Compute,
    display: ProgressBars,
    listen: Listener | None = None,
) -> dict[int, JobResult | Failure]:
    """Each order's result by its number. The orders share a method and a split. Failed ones run again next time."""
    batch = _Batch(orders, display, listen)
    if batch.waiting:
        from raymotion.cluster.session import ray_session
        from raymotion.training.pool import run_pool

        with ray_session(compute, workspace, outside_module(orders[0].job.method)) as session:
            run_pool(batch, corpora, orders[0].job.split, session, display)
    return batch.results


class _Batch(Source):
    def __init__(self, orders: Sequence[Order], display: ProgressBars, listen: Listener | None) -> None:
        stored = {order.number: stored_job_result(order.job.folder) for order in orders}
        self.results: dict[int, JobResult | Failure] = {n: outcome for n, outcome in stored.items() if outcome}
        self.waiting = [order for order in orders if order.number not in self.results]
        self._total, self._display, self._listen = len(orders), display, listen
        display.update("jobs", "jobs", len(self.results), self._total)

    def next_order(self) -> Order | None:
        return self.waiting.pop(0) if self.waiting else None

    def finished(self, order: Order, result: JobResult | Failure) -> None:
        self.results[order.number] = result
        ending = f"failed: {result.error}" if isinstance(result, Failure) else f"is done after {result.seconds:.0f} s."
        if self._total > 1:
            self._display.say(f"{order.label} {ending}")
        self._display.update("jobs", "jobs", len(self.results), self._total)

    def heard(self, order: Order, event: Any) -> None:
        if self._listen:
            self._listen(order, event)
