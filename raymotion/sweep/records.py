"""Mirror a sweep in MLflow: a parent run, and a child for each trial. All of it can be rebuilt from the journal."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.storage import Folder
from raymotion.sweep.front import Trial, hypervolume, pareto_front
from raymotion.sweep.plan import Plan
from raymotion.sweep.referee import BASELINE_TRIAL
from raymotion.sweep.trial import RungReached
from raymotion.tracking.tracker import TrackedRun, Tracker
from raymotion.training.job import MODEL_FOLDER, stored_outcome
from raymotion.training.monitor import Event
from raymotion.training.records import job_tags, log_curves, log_event


class SweepRecords:
    def __init__(self, plan: Plan, sweep_id: str, corpus: Corpus, reference: dict[str, float]) -> None:
        self._plan, self._id, self._reference = plan, sweep_id, reference
        self._tags = job_tags(plan.method, corpus, "validation") | {"sweep": plan.folder.name}
        self._tracker = Tracker(plan.workspace, corpus.label)
        self._open: dict[int, TrackedRun] = {}
        self._trials: list[Trial] = []
        self._front: set[int] = set()
        self.parent = self._tracker.run(sweep_id, plan.folder.name)
        settings = {"budget": plan.budget, "seed": plan.seed, "samples": plan.samples, "objectives": plan.directions}
        ranges = {f"range.{name}": values for name, values in plan.distributions.items()}
        reference_point = {f"reference.{name}": value for name, value in reference.items()}
        self.parent.start(settings | ranges | reference_point, self._tags | {"kind": "sweep"})

    def catch_up(self, trials: list[Trial], unfinished: Iterable[int]) -> None:
        """Write whatever an earlier driver journalled but did not get to log."""
        self._front = {trial.number for trial in pareto_front(trials, self._plan.directions)}
        for trial in sorted(trials, key=lambda trial: trial.finished_at):
            self._trials.append(trial)
            run = self._child(trial.number)
            if run.tags.get("state") != trial.state or run.status == "RUNNING":
                self._close(run, trial)
            run.tag({"front": trial.number in self._front})
            self._log_hypervolume(trial)
        self._open |= {number: self._child(number) for number in unfinished}

    def trial_started(self, number: int, params: dict[str, Any]) -> None:
        self._open[number] = self._child(number)
        self._start(self._open[number], number, params)

    def trial_event(self, number: int, event: Event | RungReached) -> None:
        if isinstance(event, RungReached):
            self._open[number].log_series([(event.epoch, {f"rung/{k}": value for k, value in event.metrics.items()})])
        else:
            log_event(self._open[number], event)

    def trial_ended(self, trial: Trial) -> None:
        self._close(self._open.pop(trial.number), trial)
        self._trials.append(trial)
        front = {member.number for member in pareto_front(self._trials, self._plan.directions)}
        for number in front ^ self._front:
            self._child(number).tag({"front": number in front})
        self._front = front
        self._log_hypervolume(trial)

    def close(self, files: Iterable[Path]) -> None:
        for run in self._open.values():
            run.tag({"state": "paused"})
            run.end("KILLED")
        self._open.clear()
        for file in files:
            self.parent.attach(file)

    def _child(self, number: int) -> TrackedRun:
        return self._tracker.run(f"{self._id}-{number}", f"{self._plan.folder.name} #{number}", self.parent)

    def _start(self, run: TrackedRun, number: int, params: dict[str, Any]) -> None:
        tags = {"kind": "trial", "trial": number, "baseline": number == BASELINE_TRIAL, "state": "running"}
        run.start(self._plan.recipe.flat() | params | {"seed": self._plan.seed}, self._tags | tags | {"front": False})

    def _close(self, run: TrackedRun, trial: Trial) -> None:
        folder = self._plan.trial_folder(trial.number)
        if "trial" not in run.tags:
            self._start(run, trial.number, trial.params)
        if outcome := stored_outcome(Folder(folder)):
            log_curves(run, outcome.curves)
            run.tag({f"judge.{name}": identity for name, identity in outcome.judges.items()})
        tags: dict[str, Any] = {"state": trial.state} | ({"error": trial.error} if trial.error else {})
        if trial.state == "complete":
            # Only final scores take the plain names, so that MLflow's charts never mix in a pruned trial's.
            run.log_series([(0, trial.metrics | {"seconds": trial.seconds})])
            tags |= {"feasible": trial.eligible, "model": folder / MODEL_FOLDER}
        run.tag(tags)
        run.end("FAILED" if trial.state == "failed" else "FINISHED")

    def _log_hypervolume(self, latest: Trial) -> None:
        directions = self._plan.directions
        values = {
            "hypervolume": hypervolume(self._trials, directions, self._reference),
            "front_size": len(pareto_front(self._trials, directions)),
            "elapsed_seconds": latest.finished_at,
        }
        self.parent.log_series([(len(self._trials), values)])
