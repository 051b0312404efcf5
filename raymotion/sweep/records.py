"""Mirror a sweep in MLflow: a parent run, and a child for each trial. All of it can be rebuilt from the journal."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.sweep.pareto import Trial, hypervolume, pareto_front
from raymotion.sweep.plan import Plan
from raymotion.sweep.pruner import BASELINE_TRIAL, RungReached
from raymotion.sweep.result import POSES, SweepResult
from raymotion.tracking.recorder import Recorder
from raymotion.tracking.tracker import TrackedRun, Tracker
from raymotion.training.job import MODEL_FOLDER, stored_job_result
from raymotion.training.monitor import Event
from raymotion.training.records import execution_tags, job_tags, log_curves, log_event, prefixed


class SweepRecords:
    """Every call returns at once. The recorder's thread does the writing."""

    _runs: "_Runs"

    def __init__(self, recorder: Recorder, plan: Plan, key: str, corpus: Corpus, reference: dict[str, float]) -> None:
        self._recorder, self._later = recorder, recorder.later
        self._later(lambda tracker: setattr(self, "_runs", _Runs(tracker, plan, key, corpus, reference)))

    def catch_up(self, trials: list[Trial], unfinished: list[int]) -> None:
        self._later(lambda _: self._runs.catch_up(trials, unfinished))

    def trial_started(self, number: int, params: dict[str, Any]) -> None:
        self._later(lambda _: self._runs.trial_started(number, params))

    def trial_event(self, number: int, event: Event | RungReached) -> None:
        self._later(lambda _: self._runs.trial_event(number, event))

    def trial_ended(self, trial: Trial) -> None:
        self._later(lambda _: self._runs.trial_ended(trial))

    def attach(self, result: SweepResult, files: list[Path]) -> None:
        self._later(lambda _: self._runs.attach(result, files))

    @contextmanager
    def ending(self) -> Iterator[None]:
        with self._recorder.ending(lambda: self._runs.parent):
            try:
                yield
            finally:
                self._later(lambda _: self._runs.pause_open_trials())


class _Runs:
    def __init__(self, tracker: Tracker, plan: Plan, key: str, corpus: Corpus, reference: dict[str, float]) -> None:
        self._tracker, self._plan, self._key, self._reference = tracker, plan, key, reference
        self._tags = job_tags(plan.method, corpus, "validation") | {"sweep": plan.folder.name}
        self._open: dict[int, TrackedRun] = {}
        self._front: list[Trial] = []
        self._ended = 0
        self.parent = tracker.run(key, plan.folder.name)
        settings = {"budget": plan.budget, "seed": plan.seed, "samples": plan.samples, "objectives": plan.directions}
        ranges = {f"range.{name}": values for name, values in plan.distributions.items()}
        reference_point = {f"reference.{name}": value for name, value in reference.items()}
        self.parent.start(settings | ranges | reference_point, self._tags | {"kind": "sweep"})

    def catch_up(self, trials: list[Trial], unfinished: Iterable[int]) -> None:
        """Write whatever an earlier driver journalled but did not get to log."""
        front = {trial.number for trial in pareto_front(trials, self._plan.directions)}
        for trial in sorted(trials, key=lambda trial: trial.finished_at):
            run = self._child(trial.number)
            if run.tags.get("state") != trial.state or run.status == "RUNNING":
                self._close(run, trial)
            run.tag({"front": trial.number in front})
            self._advance(trial)
        self._open |= {number: self._child(number) for number in unfinished}

    def trial_started(self, number: int, params: dict[str, Any]) -> None:
        self._open[number] = self._child(number)
        self._start(self._open[number], number, params)

    def trial_event(self, number: int, event: Event | RungReached) -> None:
        if isinstance(event, RungReached):
            self._open[number].log_series([(event.epoch, prefixed("rung", event.metrics))])
        else:
            log_event(self._open[number], event)

    def trial_ended(self, trial: Trial) -> None:
        self._close(self._open.pop(trial.number), trial)
        before = {member.number for member in self._front}
        self._advance(trial)
        for number in before ^ {member.number for member in self._front}:
            self._child(number).tag({"front": number not in before})

    def attach(self, result: SweepResult, files: list[Path]) -> None:
        for file in files:
            self.parent.attach(file)
        for number in result.front:
            if (strip := result.folder / POSES / f"trial-{number:04d}.png").exists():
                self.parent.attach(strip, POSES)
                self._child(number).attach(strip)

    def pause_open_trials(self) -> None:
        for run in self._open.values():
            run.end("KILLED", {"state": "paused"})
        self._open.clear()

    def _child(self, number: int) -> TrackedRun:
        return self._tracker.run(f"{self._key}-{number}", f"{self._plan.folder.name} #{number}", self.parent)

    def _start(self, run: TrackedRun, number: int, params: dict[str, Any]) -> None:
        tags = {"kind": "trial", "trial": number, "baseline": number == BASELINE_TRIAL, "state": "running"}
        run.start(self._plan.recipe.flat() | params | {"seed": self._plan.seed}, self._tags | tags | {"front": False})

    def _close(self, run: TrackedRun, trial: Trial) -> None:
        work, place = self._plan.folder, self._plan.trial_place(trial.number)
        if "trial" not in run.tags:
            self._start(run, trial.number, trial.params)
        tags: dict[str, Any] = {"state": trial.state} | ({"error": trial.error} if trial.error else {})
        if outcome := stored_job_result(work.shared / place):
            log_curves(run, outcome.curves)
            tags |= {f"judge.{name}": identity for name, identity in outcome.judges.items()}
            tags |= execution_tags(outcome)
        if trial.state == "complete":
            # Only final scores take the plain names, so that MLflow's charts never mix in a pruned trial's.
            run.log_series([(0, trial.metrics | {"seconds": trial.seconds})])
            tags |= {"feasible": trial.eligible, "model": work.path / place / MODEL_FOLDER}
        run.end("FAILED" if trial.state == "failed" else "FINISHED", tags)

    def _advance(self, trial: Trial) -> None:
        self._ended += 1
        self._front = pareto_front([*self._front, trial], self._plan.directions)
        values = {
            "hypervolume": hypervolume(self._front, self._plan.directions, self._reference),
            "front_size": len(self._front),
            "elapsed_seconds": trial.finished_at,
        }
        self.parent.log_series([(self._ended, values)])
