"""What a sweep found."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from raymotion.data.corpus import Corpus
from raymotion.sweep.pareto import BASELINE_TRIAL, Trial, hypervolume, pareto_front
from raymotion.sweep.plan import Plan
from raymotion.sweep.study import Journal
from raymotion.tables import Table

REPORT, POSES = "report.html", "poses"


@dataclass(frozen=True)
class SweepResult:
    name: str
    method: str
    data: str
    synthetic: bool
    folder: Path
    objectives: dict[str, str]
    constraints: list[str]
    reported: list[str]
    trials: list[Trial]
    front: list[int]
    """Trial numbers, from the best in the last objective to the worst."""
    hypervolume: float
    reference: dict[str, float]
    unfinished: list[int]
    budget: str
    samples: int

    @classmethod
    def of(cls, journal: Journal, corpus: Corpus, reference: dict[str, float]) -> Self:
        plan, trials = journal.plan, journal.trials()
        return cls(
            name=plan.folder.name,
            method=plan.method,
            data=corpus.name,
            synthetic=corpus.synthetic,
            folder=plan.folder.path,
            objectives=plan.directions,
            constraints=list(plan.space.constraints),
            reported=list(plan.space.report),
            trials=trials,
            front=[trial.number for trial in pareto_front(trials, plan.directions)],
            hypervolume=hypervolume(trials, plan.directions, reference),
            reference=reference,
            unfinished=journal.unfinished(),
            budget=plan.budget,
            samples=plan.samples,
        )

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @property
    def title(self) -> str:
        return f"{self.method} on {self.data}{' (synthetic data)' if self.synthetic else ''}, validation split"

    def model(self, number: int) -> Path:
        return self.folder / Plan.trial_place(number) / "model"

    def as_json(self) -> dict[str, Any]:
        trials = [
            asdict(trial)
            | {"feasible": trial.eligible, "model": self.model(trial.number) if trial.state == "complete" else None}
            for trial in self.trials
        ]
        return asdict(self) | {"trials": trials, "report": self.report, "split": "validation"}

    def front_table(self) -> Table:
        """The front, and after it the baseline if that is not on it."""
        by_number = {trial.number: trial for trial in self.trials if trial.state == "complete"}
        shown = [by_number[n] for n in dict.fromkeys([*self.front, BASELINE_TRIAL]) if n in by_number]
        metrics = list(dict.fromkeys([*self.objectives, "fde", "mmade", "mmfde", *self.constraints, *self.reported]))
        metrics = [name for name in metrics if any(name in trial.metrics for trial in shown)]
        rows = [[trial.number, *(trial.metrics.get(name) for name in metrics), self._remark(trial)] for trial in shown]
        return Table(["trial", *metrics, "note"], rows)

    def parameter_table(self) -> Table:
        """One column for each row of the front's table."""
        params = {trial.number: trial.params for trial in self.trials}
        numbers = [row[0] for row in self.front_table().rows]
        names = list(params[numbers[0]]) if numbers else []
        rows = [[name, *(params[number][name] for number in numbers)] for name in names]
        return Table(["parameter", *(f"#{number}" for number in numbers)], rows)

    def verdict(self) -> str:
        """The sweep in one sentence, with the reason if its front is empty."""
        states = [trial.state for trial in self.trials]
        counts = ", ".join(f"{states.count(state)} {state}" for state in dict.fromkeys(states)) or "none finished"
        if self.front:
            origin = ", ".join(f"{name} {value:.3f}" for name, value in self.reference.items())
            return (
                f"Trials: {counts}. {len(self.front)} on the front. Hypervolume {self.hypervolume:.3f} from {origin}."
            )
        if broken := sorted({name for trial in self.trials for name in trial.violations}):
            cause = f"every complete trial breaks a bound ({', '.join(broken)}). Train for longer, or relax the bound."
        elif errors := [trial.error for trial in self.trials if trial.error]:
            cause = f"no trial completed. The first error was: {errors[0]}"
        else:
            cause = "no trial has completed yet. Repeat the command to go on."
        return f"Trials: {counts}. The front is empty: {cause}"

    def kind(self, trial: Trial) -> str:
        if trial.state != "complete":
            return trial.state
        return "infeasible" if trial.violations else "front" if trial.number in self.front else "dominated"

    def _remark(self, trial: Trial) -> str:
        if trial.number != BASELINE_TRIAL:
            return ""
        return "baseline" if trial.number in self.front else f"baseline, {self.kind(trial)}"

    def trials_table(self) -> Table:
        rows = [
            {
                "number": trial.number,
                "state": trial.state,
                "feasible": trial.eligible,
                "front": trial.number in self.front,
                "seconds": trial.seconds,
                "finished_at": trial.finished_at,
                "error": trial.error,
                "method": self.method,
                "data": self.data,
                "synthetic": self.synthetic,
                **{f"params.{name}": value for name, value in trial.params.items()},
                **{f"metrics.{name}": value for name, value in trial.metrics.items()},
            }
            for trial in self.trials
        ]
        return Table.of_records(rows)
