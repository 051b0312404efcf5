"""The Optuna journal: the record of a sweep. Only the driver that holds the sweep's folder writes to it."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.trial import TrialState

from raymotion.errors import InputError
from raymotion.storage.run_folder import RunFolder
from raymotion.sweep.attributes import MACHINE_FAULT_KEY, RECORD_KEY, RUNG_KEY, intermediate_values, recorded_trial
from raymotion.sweep.gp import HypervolumeSampler
from raymotion.sweep.pareto import excesses
from raymotion.sweep.plan import SWEEP, Plan
from raymotion.sweep.pruner import Pruner
from raymotion.sweep.trial import Trial

JOURNAL = "journal.log"
_STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}


class _Lines(BaseJournalBackend):
    """Optuna's journal file, without its lock, which would outlive a killed driver. With no path, nothing is saved."""

    def __init__(self, content: bytes, path: Path | None) -> None:
        self._path = path
        self._entries: list[dict[str, Any] | None] = [json.loads(line) for line in content.splitlines() if line.strip()]

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        unread = self._entries[log_number_from:]
        self._entries[log_number_from:] = [None] * len(unread)  # The one reader keeps its own copy.
        return [entry for entry in unread if entry is not None]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        lines = [json.dumps(entry, separators=(",", ":")) for entry in logs]
        if self._path:
            size = self._path.stat().st_size
            try:
                with self._path.open("ab") as file:
                    file.write("".join(f"{line}\n" for line in lines).encode())
                    file.flush()
                    os.fsync(file.fileno())
            except OSError:
                os.truncate(self._path, size)  # Or the next entry would be glued to half a line.
                raise
        self._entries += map(json.loads, lines)


class Journal:
    def __init__(self, plan: Plan, read_only: bool = False) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.plan = plan
        path = plan.folder.path / JOURNAL
        content = _longest_copy(plan.folder)
        if not read_only:
            plan.folder.local.write(JOURNAL, content)
        try:
            self._storage = JournalStorage(_Lines(content, None if read_only else path))
            self._study = optuna.create_study(
                storage=self._storage,
                study_name="sweep",
                directions=[objective.direction for objective in plan.space.objectives.values()],
                load_if_exists=True,
            )
        except (ValueError, KeyError, TypeError) as error:
            raise SWEEP.damaged(path, error) from None
        self._study_id = self._storage.get_study_id_from_name("sweep")

    def back_up(self) -> None:
        folder = self.plan.folder
        if folder.shared != folder.local:
            folder.shared.write(JOURNAL, folder.local.read(JOURNAL))

    def trials(self) -> list[Trial]:
        return [recorded_trial(trial) for trial in self._study.get_trials(False, tuple(_STATES.values()))]

    def unfinished(self) -> list[int]:
        """Trials that an earlier driver left behind. They keep their number, parameters and checkpoint."""
        return [trial.number for trial in self._study.get_trials(False, (TrialState.RUNNING,))]

    def pruner(self) -> Pruner:
        space = self.plan.space
        pruner = Pruner(self.plan.directions, space.constraints, space.stopping.keep, space.stopping.min_peers)
        for trial in self._study.get_trials(False):
            for rung, values in intermediate_values(trial).items():
                pruner.history.setdefault(rung, {})[trial.number] = values
        return pruner

    def ask(self) -> int:
        self.plan.folder.shared.require_lock()  # Or this copy of the journal would part from the new holder's.
        if fixed := self.plan.fixed_params(self._storage.get_n_trials(self._study_id)):
            self._study.enqueue_trial({name: _nearest(d, fixed[name]) for name, d in self.plan.distributions.items()})
        return self._study.ask().number

    def params(self, number: int, reference: Mapping[str, float]) -> dict[str, Any]:
        """Suggest the trial's hyperparameters, or recall them. Hypervolume is measured from `reference`."""
        with warnings.catch_warnings(action="ignore"):
            self._study.sampler = _sampler(self.plan, number, reference)
            trial = self._live(number)
            suggested = {name: _suggest(trial, name, values) for name, values in self.plan.distributions.items()}
        # The recipe may lie outside the ranges. It runs as it is, and the sampler sees the nearest point.
        return self.plan.fixed_params(number) or suggested

    def report(self, number: int, rung: int, values: list[list[float]]) -> None:
        self.plan.folder.shared.require_lock()
        self._storage.set_trial_user_attr(self._id(number), f"{RUNG_KEY}{rung}", values)
        self.back_up()

    def tell(self, trial: Trial, machine_fault: bool = False) -> None:
        """Finish a trial. A pruned one gets no values, so that its early scores are never taken for final ones."""
        self.plan.folder.shared.require_lock()
        live = self._live(trial.number)
        values = None
        if machine_fault:
            live.set_user_attr(MACHINE_FAULT_KEY, True)
        live.set_user_attr(RECORD_KEY, trial.record())
        if trial.state == "complete":
            # Optuna's own samplers take one point a trial. They get the middle of a diversity range.
            values = [trial.metrics[name] for name in self.plan.directions]
            with warnings.catch_warnings(action="ignore"):
                for name, excess in excesses(trial.metrics, self.plan.space.constraints).items():
                    live.set_constraint(name, excess)
        self._study.tell(trial.number, values, _STATES[trial.state])
        self.back_up()

    def _id(self, number: int) -> int:
        return self._storage.get_trial_id_from_study_id_trial_number(self._study_id, number)

    def _live(self, number: int) -> optuna.Trial:
        return optuna.Trial(self._study, self._id(number))


def _sampler(plan: Plan, number: int, reference: Mapping[str, float]) -> optuna.samplers.BaseSampler:
    """Make a trial's sampler. Its seed is the trial's own, or a resumed sweep would draw its first points again."""
    seed = int(np.random.SeedSequence([plan.seed, number]).generate_state(1)[0]) >> 1
    startup = plan.space.startup_trials
    match plan.space.sampler:
        case "gp":
            return HypervolumeSampler(plan, reference, seed)
        case "tpe":
            return optuna.samplers.TPESampler(seed=seed, n_startup_trials=startup)
        case "nsga2":
            return optuna.samplers.NSGAIISampler(seed=seed, population_size=max(2, startup))
        case _:
            return optuna.samplers.RandomSampler(seed)


def _suggest(trial: optuna.Trial, name: str, values: BaseDistribution) -> Any:
    if isinstance(values, FloatDistribution):
        return trial.suggest_float(name, values.low, values.high, log=values.log)
    if isinstance(values, IntDistribution):
        return trial.suggest_int(name, values.low, values.high, log=values.log)
    assert isinstance(values, CategoricalDistribution)
    return trial.suggest_categorical(name, values.choices)


def _nearest(values: BaseDistribution, own: Any) -> Any:
    if isinstance(values, CategoricalDistribution):
        return own if own in values.choices else values.choices[0]
    assert isinstance(values, FloatDistribution | IntDistribution)
    return values.high if own is None else min(max(own, values.low), values.high)


def _longest_copy(folder: RunFolder) -> bytes:
    """The local journal or the storage's, whichever went further, without the half line that a kill can leave."""
    contents = [copy.read(JOURNAL) if copy.has(JOURNAL) else b"" for copy in folder.copies]
    contents = sorted((text[: text.rfind(b"\n") + 1] for text in contents), key=len)
    if not contents[-1].startswith(contents[0]):
        raise InputError(
            f"{folder.path} and {folder.shared} went on separately. Move the first away to go on from the storage's."
        )
    return contents[-1]
