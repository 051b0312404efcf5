"""Ray Tune's side of a sweep: it schedules the trials, and asks and tells a ledger."""

from typing import Any

import ray.tune
from ray.tune.search import Searcher

from raymotion.errors import summary
from raymotion.sweep.ledger import Ledger
from raymotion.sweep.trial import RESULT, Failure, TrialRunner


class _NotSaved:
    """Tune pickles its searcher and callbacks so as to restore them. Here the journal does that job."""

    def __reduce__(self) -> tuple[Any, ...]:
        return object, ()


class _LedgerSearcher(_NotSaved, Searcher):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__()
        self._ledger = ledger
        self._numbers: dict[str, int] = {}

    def suggest(self, trial_id: str) -> Any:
        asked = self._ledger.ask()
        if asked is None:
            return Searcher.FINISHED
        self._numbers[trial_id], params = asked
        # As pairs, because Tune reads meaning into the keys of nested dictionaries.
        return {"number": self._numbers[trial_id], "params": tuple(params.items())}

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        if not error:
            self.tell(trial_id, (result or {}).get(RESULT, Failure("The trial ended without a result.")))

    def tell(self, trial_id: str, result: Any) -> None:
        if trial_id in self._numbers:
            self._ledger.tell(self._numbers.pop(trial_id), result)

    def save(self, checkpoint_path: str) -> None:
        raise NotImplementedError

    def restore(self, checkpoint_path: str) -> None:
        raise NotImplementedError


class _Listener(_NotSaved, ray.tune.Callback):
    def __init__(self, ledger: Ledger, searcher: _LedgerSearcher) -> None:
        self._ledger, self._searcher = ledger, searcher

    def on_step_end(self, iteration: int, trials: list[Any], **info: Any) -> None:
        self._ledger.read_mail()

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        error = trial.get_error()
        reason = f"Its process died, perhaps for lack of memory ({summary(error) if error else 'no cause given'})."
        self._searcher.tell(trial.trial_id, Failure(reason))


def run_trials(ledger: Ledger, runner: TrialRunner) -> None:
    def trial(config: dict[str, Any]) -> dict[str, Any]:
        return runner(config)

    searcher = _LedgerSearcher(ledger)
    ray.tune.Tuner(
        ray.tune.with_resources(trial, runner.resources()),
        tune_config=ray.tune.TuneConfig(
            search_alg=searcher,
            num_samples=-1,
            max_concurrent_trials=runner.session.concurrent_jobs,
            reuse_actors=True,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=ray.tune.RunConfig(
            name="tune", storage_path=runner.session.scratch, verbose=0, callbacks=[_Listener(ledger, searcher)]
        ),
    ).fit()
