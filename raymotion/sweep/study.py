"""The Optuna journal: the record of a sweep. Only the driver that holds the sweep's folder writes to it."""

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from raymotion.errors import InputError
from raymotion.evaluation.point import Point
from raymotion.storage.run_folder import RunFolder
from raymotion.sweep.history import Rung, TrialHistory
from raymotion.sweep.pareto import excesses
from raymotion.sweep.plan import SWEEP, Plan
from raymotion.sweep.samplers import suggest
from raymotion.sweep.trial import Trial, stored_points

JOURNAL = "journal.log"
# The user attributes of a trial, and then the study's, because Optuna lets no finished trial change.
RECORD_KEY = "record"
RUNGS_KEY = "rungs"
PROMOTED_KEY = "promoted from"
MACHINE_FAULT_KEY = "machine fault"
REPEAT_KEY = "repeat "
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
                sampler=optuna.samplers.RandomSampler(),  # It is never asked for a value.
                load_if_exists=True,
            )
        except (ValueError, KeyError, TypeError) as error:
            raise SWEEP.damaged(path, error) from None
        self._study_id = self._storage.get_study_id_from_name("sweep")
        self.histories = {trial.number: self._history_of(trial) for trial in self._study.get_trials(False)}
        for key, points in self._study.user_attrs.items():
            if key.startswith(REPEAT_KEY):
                number, repeat = map(int, key.removeprefix(REPEAT_KEY).split())
                self._add_repeat(number, repeat, [Point(**point) for point in points])

    def back_up(self) -> None:
        folder = self.plan.folder
        if folder.shared != folder.local:
            folder.shared.write(JOURNAL, folder.local.read(JOURNAL))

    def trials(self) -> list[Trial]:
        return [history.finished for history in self.histories.values() if history.finished]

    def unfinished(self) -> list[int]:
        """List the trials that train or wait at a rung. They outlive a driver, with their checkpoints."""
        return [number for number, history in self.histories.items() if history.finished is None]

    def ask(self) -> int:
        self.plan.folder.shared.require_lock()  # Or this copy of the journal would part from the new holder's.
        number = self._study.ask().number
        self.histories[number] = TrialHistory(number)
        return number

    def params(self, number: int, reference: Mapping[str, float]) -> dict[str, Any]:
        """Suggest the trial's hyperparameters, or recall them. `reference` has the objectives' worst values."""
        plan = self.plan
        history = self.histories[number]
        if not history.params:
            fixed = plan.fixed_params(number)
            chosen = fixed or suggest(plan, self.histories, plan.utility(reference), number)
            # The recipe may lie outside the ranges. It runs as it is, and Optuna has the nearest point.
            within = plan.within_ranges(chosen)
            for name, values in plan.distributions.items():
                self._storage.set_trial_param(self._id(number), name, values.to_internal_repr(within[name]), values)
            history.params = fixed or within
            self.back_up()  # Before it starts, or a new head could give its checkpoint other hyperparameters.
        return history.params

    def report(self, number: int, rung: Rung) -> None:
        history = self.histories[number]
        self._set(number, RUNGS_KEY, [each.record() for each in [*history.rungs, rung]])
        history.rungs.append(rung)

    def promote(self, number: int) -> None:
        history = self.histories[number]
        self._set(number, PROMOTED_KEY, history.share)
        history.promoted_from = history.share

    def tell(self, trial: Trial, machine_fault: bool = False) -> None:
        """Finish a trial. A pruned one gets no values, so that its early scores are never taken for final ones."""
        self.plan.folder.shared.require_lock()
        live = optuna.Trial(self._study, self._id(trial.number))
        values = None
        if machine_fault:
            live.set_user_attr(MACHINE_FAULT_KEY, True)
        live.set_user_attr(RECORD_KEY, trial.record())
        if trial.state == "complete":
            # Optuna takes one point a trial. It gets the middle of a diversity range.
            values = [trial.metrics[name] for name in self.plan.directions]
            with warnings.catch_warnings(action="ignore"):
                for name, excess in excesses(trial.metrics, self.plan.space.constraints).items():
                    live.set_constraint(name, excess)
        self._study.tell(trial.number, values, _STATES[trial.state])
        self.histories[trial.number].finished = Trial.from_record(trial.record())
        self.histories[trial.number].machine_fault = machine_fault
        self.back_up()

    def tell_repeat(self, number: int, repeat: int, points: list[Point]) -> None:
        """Record a finalist's scores with a further seed."""
        self.plan.folder.shared.require_lock()
        self._study.set_user_attr(f"{REPEAT_KEY}{number} {repeat}", stored_points(points))
        self._add_repeat(number, repeat, [Point(point.metrics, point.diversity) for point in points])
        self.back_up()

    def _add_repeat(self, number: int, repeat: int, points: list[Point]) -> None:
        history = self.histories[number]
        assert history.finished is not None
        history.finished = replace(history.finished, repeats=history.finished.repeats | {repeat: points})

    def _history_of(self, trial: FrozenTrial) -> TrialHistory:
        attributes = trial.user_attrs
        finished = Trial.from_record(attributes[RECORD_KEY]) if trial.state.is_finished() else None
        params = {}
        if finished:
            params = finished.params
        elif trial.params.keys() >= self.plan.distributions.keys():
            params = self.plan.fixed_params(trial.number) or trial.params
        return TrialHistory(
            number=trial.number,
            params=params,
            rungs=[Rung.from_record(record) for record in attributes.get(RUNGS_KEY, [])],
            promoted_from=attributes.get(PROMOTED_KEY, 0.0),
            finished=finished,
            machine_fault=MACHINE_FAULT_KEY in attributes,
        )

    def _set(self, number: int, key: str, value: Any) -> None:
        self.plan.folder.shared.require_lock()
        self._storage.set_trial_user_attr(self._id(number), key, value)
        self.back_up()

    def _id(self, number: int) -> int:
        return self._storage.get_trial_id_from_study_id_trial_number(self._study_id, number)


def _longest_copy(folder: RunFolder) -> bytes:
    """The local journal or the storage's, whichever went further, without the half line that a kill can leave."""
    contents = [copy.read(JOURNAL) if copy.has(JOURNAL) else b"" for copy in folder.copies]
    contents = sorted((text[: text.rfind(b"\n") + 1] for text in contents), key=len)
    if not contents[-1].startswith(contents[0]):
        raise InputError(
            f"{folder.path} and {folder.shared} went on separately. Move the first away to go on from the storage's."
        )
    return contents[-1]
