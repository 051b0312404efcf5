"""Run many jobs side by side. Ray Tune schedules them, and asks and tells a dispatcher."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ray.tune
from ray.tune.search import Searcher

from raymotion.cluster.mailbox import POLL_SECONDS, Mailbox
from raymotion.cluster.session import Session
from raymotion.data.corpus import Corpus, Split
from raymotion.errors import WorkerLostError, explained, summary
from raymotion.training.dispatch import Dispatcher, Failure, Order, Source
from raymotion.training.job import JobResult
from raymotion.training.launch import SharedData, run_here, run_on_workers
from raymotion.training.progress import ProgressBars
from raymotion.training.remote_job import Posting, RemoteJob

_RESULT = "raymotion_result"


def run_pool(
    source: Source,
    corpora: Sequence[Corpus],
    split: Split,
    session: Session,
    display: ProgressBars,
    deadline: float = math.inf,
    monitor: Callable[[int, Mailbox, float], Posting] = Posting,
) -> None:
    """Go on until `source` has no more jobs. After `deadline`, jobs pause at their next checkpoint."""
    resources, mailbox = session.resources, Mailbox()
    data = [SharedData.put(corpus, split, resources.workers if resources.workers > 1 else 0) for corpus in corpora]
    runner = _Runner(data, session, lambda number: monitor(number, mailbox, deadline))
    dispatcher = Dispatcher(source, display, deadline, resources.describe())
    searcher = _Searcher(dispatcher, mailbox, session)

    def trial(config: dict[str, Any]) -> dict[str, Any]:
        return {_RESULT: _Parcel([runner.run(config["order"])])}

    # With several workers a trial only steers them. If it held a CPU too, a full machine would hang. It stays on
    # the driver's node, which outlives the workers'.
    bundle = resources.bundle if resources.workers == 1 else {"node:__internal_head__": 0.001}
    ray.tune.Tuner(
        ray.tune.with_resources(trial, ray.tune.PlacementGroupFactory([bundle])),
        tune_config=ray.tune.TuneConfig(
            search_alg=searcher,
            num_samples=-1,
            max_concurrent_trials=session.concurrent_jobs,
            reuse_actors=True,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=ray.tune.RunConfig(
            name=f"tune-{time.time_ns()}",
            storage_path=session.scratch,
            verbose=0,
            callbacks=[_Listener(searcher)],
            stop=_Stopper(dispatcher),
        ),
    ).fit()
    if dispatcher.fatal:
        raise dispatcher.fatal


@dataclass(frozen=True)
class _Runner:
    data: list[SharedData]
    session: Session
    monitor: Callable[[int], Posting]

    def run(self, order: Order) -> JobResult | Failure:
        """A failure is a result like any other, so that the actor lives on for the next job."""
        began, resources = time.monotonic(), self.session.resources
        task = RemoteJob(order.job, self.monitor(order.number), resources.gpus > 0)
        try:
            return (run_here if resources.workers == 1 else run_on_workers)(task, self.data[order.data], self.session)
        except Exception as error:
            return Failure(explained(error), time.monotonic() - began)


@dataclass(repr=False, eq=False)
class _Parcel:
    """Emptied on arrival, because Tune keeps every result, loss curves and all, until the end."""

    content: list[JobResult | Failure]

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Parcel":
        return self


class _NotSaved:
    """Tune pickles these objects so as to restore them. Here the journal and the jobs' folders do that."""

    def __reduce__(self) -> tuple[Any, ...]:
        return object, ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self


class _Searcher(_NotSaved, Searcher):
    def __init__(self, dispatcher: Dispatcher, mailbox: Mailbox, session: Session) -> None:
        super().__init__()
        self._dispatcher, self._mailbox, self._session = dispatcher, mailbox, session
        self._numbers: dict[str, int] = {}
        self._polled = 0.0

    def suggest(self, trial_id: str) -> Any:
        order = self._dispatcher.ask()
        if order is None:
            # A running job may yet lose a worker, and have to start again.
            return None if self._dispatcher.jobs else Searcher.FINISHED
        self._numbers[trial_id] = order.number
        return {"order": order}

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        if not error and result and _RESULT in result:
            self.tell(trial_id, result[_RESULT].content.pop())

    def tell(self, trial_id: str, result: JobResult | Failure) -> None:
        if trial_id in self._numbers:
            self._dispatcher.hear(self._mailbox.collect())
            self._dispatcher.tell(self._numbers.pop(trial_id), result)

    def poll(self) -> None:
        if time.monotonic() - self._polled > POLL_SECONDS:
            self._dispatcher.hear(self._mailbox.collect())
            self._dispatcher.note_waiting(self._session.room_now)
            self._polled = time.monotonic()

    def save(self, checkpoint_path: str) -> None:
        raise NotImplementedError

    def restore(self, checkpoint_path: str) -> None:
        raise NotImplementedError


class _Listener(_NotSaved, ray.tune.Callback):
    def __init__(self, searcher: _Searcher) -> None:
        self._searcher = searcher

    def on_step_end(self, iteration: int, trials: list[Any], **info: Any) -> None:
        self._searcher.poll()

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        error = trial.get_error()
        self._searcher.tell(trial.trial_id, Failure(WorkerLostError(summary(error) if error else "No cause is known.")))


class _Stopper(_NotSaved, ray.tune.Stopper):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self._dispatcher.should_stop
