"""The Optuna journal: the record of a sweep. Only the driver that holds the sweep's folder writes to it."""

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from raymotion.errors import InputError
from raymotion.results.choice import Goal
from raymotion.results.pareto import excesses
from raymotion.results.point import Point
from raymotion.results.trial import Rung, Trial, TrialHistory
from raymotion.storage.formats import NO_CONTEXT, SWEEP, TRIAL, to_body
from raymotion.storage.migrations import Context
from raymotion.storage.migrations.recipes import without_averaging
from raymotion.storage.run_folder import RunFolder

JOURNAL = "journal.log"
# The user attributes of a trial, and then the study's, because Optuna lets no finished trial change.
RECORD_KEY = "record"
PARAMS_KEY = "params"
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
    def __init__(self, folder: RunFolder, context: Context = NO_CONTEXT, read_only: bool = False) -> None:
        """Open the journal of a sweep that has its manifest."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        manifest = folder.stored()
        self._folder = folder
        self._path = folder.path / JOURNAL
        self._context = replace(context, identity=manifest.identity, recipe=manifest.identity["recipe"])
        self._goal = Goal.of(manifest)
        content = _longest_copy(folder)
        if not read_only:
            folder.local.write(JOURNAL, content)
        try:
            self._storage = JournalStorage(_Lines(content, None if read_only else self._path))
            self._study = optuna.create_study(
                storage=self._storage,
                study_name="sweep",
                directions=[StudyDirection[direction.upper()] for direction in self._goal.objectives.values()],
                sampler=optuna.samplers.RandomSampler(),  # It is never asked for a value.
                load_if_exists=True,
            )
        except (ValueError, KeyError, TypeError) as error:
            raise SWEEP.damaged(self._path, error) from None
        self._study_id = self._storage.get_study_id_from_name("sweep")
        stored = self._study.get_trials(deepcopy=False)
        self.histories = {trial.number: self._history_of(trial) for trial in stored}
        self._distributions = {name: values for trial in stored for name, values in trial.distributions.items()}
        for key, points in self._study.user_attrs.items():
            if key.startswith(REPEAT_KEY):
                number, repeat = map(int, key.removeprefix(REPEAT_KEY).split())
                self._add_repeat(number, repeat, points)

    def trials(self) -> list[Trial]:
        return [history.finished for history in self.histories.values() if history.finished]

    def unfinished(self) -> list[int]:
        """List the trials that train or wait at a rung. They outlive a driver, with their checkpoints."""
        return [number for number, history in self.histories.items() if history.finished is None]

    def ask(self) -> int:
        self._folder.shared.require_lock()  # Or this copy of the journal would part from the new holder's.
        number = self._study.ask().number
        self.histories[number] = TrialHistory(number)
        return number

    def set_params(
        self, number: int, params: dict[str, Any], shown: Mapping[str, tuple[Any, BaseDistribution]]
    ) -> None:
        """Record a trial's hyperparameters before it starts, or a new head could give its checkpoint others.

        Optuna is `shown` a value of each distribution, except where the choices have changed, which it refuses.
        """
        for name, (value, values) in shown.items():
            first = self._distributions.setdefault(name, values)
            if type(first) is type(values) and (first == values or not isinstance(first, CategoricalDistribution)):
                self._storage.set_trial_param(self._id(number), name, values.to_internal_repr(value), values)
        self._set(number, PARAMS_KEY, params)
        self.histories[number].params = params
        self.histories[number].has_exact_params = True

    def report(self, number: int, rung: Rung) -> None:
        history = self.histories[number]
        self._set(number, RUNGS_KEY, [to_body(each) for each in [*history.rungs, rung]])
        history.rungs.append(rung)

    def promote(self, number: int) -> None:
        history = self.histories[number]
        self._set(number, PROMOTED_KEY, history.share)
        history.promoted_from = history.share

    def tell(self, trial: Trial, machine_fault: bool = False) -> None:
        """Finish a trial. A pruned one gets no values, so that its early scores are never taken for final ones."""
        self._folder.shared.require_lock()
        live = optuna.Trial(self._study, self._id(trial.number))
        values = None
        if machine_fault:
            live.set_user_attr(MACHINE_FAULT_KEY, True)
        live.set_user_attr(RECORD_KEY, to_body(trial) | {"version": TRIAL.version})
        if trial.state == "complete":
            # Optuna takes one point a trial. It gets the middle of a diversity range.
            values = [trial.metrics[name] for name in self._goal.objectives]
            with warnings.catch_warnings(action="ignore"):
                for name, excess in excesses(trial.metrics, self._goal.constraints).items():
                    live.set_constraint(name, excess)
        self._study.tell(trial.number, values, _STATES[trial.state])
        self.histories[trial.number].finished = trial
        self.histories[trial.number].machine_fault = machine_fault
        self._back_up()

    def tell_repeat(self, number: int, repeat: int, points: list[Point]) -> None:
        """Record a finalist's scores with a further seed."""
        self._folder.shared.require_lock()
        stored = list(map(to_body, points))
        self._study.set_user_attr(f"{REPEAT_KEY}{number} {repeat}", stored)
        self._add_repeat(number, repeat, stored)
        self._back_up()

    def _add_repeat(self, number: int, repeat: int, stored: object) -> None:
        history = self.histories[number]
        assert history.finished is not None
        points = TRIAL.parse(list[Point], stored, self._path)
        history.finished = replace(history.finished, repeats=history.finished.repeats | {repeat: points})

    def _history_of(self, trial: FrozenTrial) -> TrialHistory:
        attributes = trial.user_attrs
        finished = None
        if trial.state.is_finished():
            record = attributes[RECORD_KEY]
            record = TRIAL.upgraded(record, record.get("version", 1), self._path, self._context)
            finished = TRIAL.parse(Trial, record, self._path)
        exact = finished.params if finished else attributes.get(PARAMS_KEY)
        return TrialHistory(
            number=trial.number,
            params=without_averaging(trial.params, self._context.recipe) if exact is None else exact,
            has_exact_params=exact is not None,
            rungs=TRIAL.parse(list[Rung], attributes.get(RUNGS_KEY, []), self._path),
            promoted_from=attributes.get(PROMOTED_KEY, 0.0),
            finished=finished,
            machine_fault=MACHINE_FAULT_KEY in attributes,
        )

    def _set(self, number: int, key: str, value: Any) -> None:
        self._folder.shared.require_lock()
        self._storage.set_trial_user_attr(self._id(number), key, value)
        self._back_up()

    def _back_up(self) -> None:
        if self._folder.shared != self._folder.local:
            self._folder.shared.write(JOURNAL, self._folder.local.read(JOURNAL))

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
