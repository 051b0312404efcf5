"""Everything that defines a sweep, checked before Ray starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from optuna.distributions import BaseDistribution

from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.names import EULER, POSTERIOR, parse_metric
from raymotion.evaluation.per_window import euler_frames
from raymotion.files import Format
from raymotion.methods import Method, Recipe
from raymotion.methods.model import build_method
from raymotion.methods.registry import make_recipe
from raymotion.settings import flatten
from raymotion.storage.run_folder import RunFolder, RunFolders
from raymotion.storage.workspace import Workspace, default_name
from raymotion.sweep.space import SearchSpace, default_space_path, extremes, read_space
from raymotion.training.job import Job
from raymotion.training.scoring import predictor_of, score

SWEEP = Format("sweep", 1)

# Zero velocity is perfect in these, so it cannot be the worst case that hypervolume is measured from.
_WORST_PLAUSIBLE = {"limb_stretch": 25.0, "limb_jitter": 5.0, "nll": 1000.0}
_WORST_ERROR = 100.0
"""For errors that zero velocity does not have."""


def sweeps_of(workspace: Workspace) -> RunFolders:
    return RunFolders(workspace, "sweeps", SWEEP)


@dataclass(frozen=True)
class Plan:
    method: str
    budget: str
    recipe: Recipe
    space: SearchSpace
    distributions: dict[str, BaseDistribution]
    seed: int
    samples: int
    fingerprint: str
    workspace: Workspace
    name: str | None
    data: str

    @classmethod
    def make(
        cls,
        method: str,
        corpus: Corpus,
        workspace: Workspace,
        *,
        budget: str,
        changes: Mapping[str, Any],
        space: Path | None,
        name: str | None,
        seed: int,
        samples: int,
    ) -> Self:
        recipe = make_recipe(method, budget, corpus.spec, changes)
        path = space or default_space_path(method)
        parsed = read_space(path).for_data(corpus.spec)
        ranges = parsed.distributions(recipe, flatten(changes), str(path))
        return cls(
            method, budget, recipe, parsed, ranges, seed, samples, corpus.fingerprint, workspace, name, corpus.name
        )

    @property
    def directions(self) -> dict[str, str]:
        return {name: objective.direction for name, objective in self.space.objectives.items()}

    @property
    def identity(self) -> dict[str, Any]:
        """What may not change when a sweep is resumed. The sampler, the stopping rule and the workers may."""
        space = self.space.model_dump(mode="json", include={"objectives", "constraints"}, exclude_none=True)
        ranges = {
            name: {"values": extremes(values), "log": getattr(values, "log", False)}
            for name, values in self.distributions.items()
        }
        return {
            "method": self.method,
            "data": self.fingerprint,
            "budget": self.budget,
            "seed": self.seed,
            "samples": self.samples,
            "recipe": self.recipe.flat(),
            "space": space | {"parameters": ranges},
        }

    def details(self, reference: dict[str, float]) -> dict[str, Any]:
        """What else `stored_sweep` needs to open the sweep by its name alone."""
        return {"space": self.space.model_dump(mode="json"), "reference": reference, "data": self.data}

    @cached_property
    def folder(self) -> RunFolder:
        default = default_name(self.method, self.data, self.budget)
        return sweeps_of(self.workspace).choose(self.name, default, self.identity)

    @staticmethod
    def trial_place(number: int) -> str:
        return f"trials/{number:04d}"

    def job(self, number: int, params: Mapping[str, Any]) -> Job:
        """All trials have the sweep's seed, so they differ by hyperparameters alone, and share first stages."""
        recipe = self.recipe.replace(params, f"trial {number}")
        return Job(
            self.method,
            recipe,
            self.seed,
            self.folder.shared / self.trial_place(number),
            self.workspace.stages,
            samples=self.samples,
            number=number,
            label=f"Trial {number}",
            params=dict(params),
            rungs=self.space.stopping.rungs,
            watched=self.space.watched,
            reported=self.space.report,
            showcase=True,
        )

    def reference_point(self, corpus: Corpus) -> dict[str, float]:
        """Zero velocity's validation scores: fixed for a dataset, so that hypervolumes compare across sweeps.

        Raises if a trial could not give a metric that the search watches.
        """
        evaluator, watched = Evaluator(corpus, "validation"), self.space.watched
        still = predictor_of(build_method("zero-velocity", Recipe(), corpus.spec, self.seed), self.samples)
        worst = score(evaluator, still, self.workspace.stages, watched).metrics
        method = build_method(self.method, self.recipe, corpus.spec, self.seed)
        for name in watched:
            metric = parse_metric(name).metric
            if metric in POSTERIOR:
                given = type(method).posterior_scores is not Method.posterior_scores
            elif metric in EULER and method.uses_rotations and name not in worst:
                given = metric in euler_frames(corpus.spec) and name == metric
            else:
                given = name in worst and (metric not in EULER or method.uses_rotations)
            if not given:
                raise InputError(f"{self.method} on '{corpus.name}' cannot give {name}. Use another metric.")
            worst[name] = _WORST_PLAUSIBLE.get(metric, worst.get(name, _WORST_ERROR))
        return {
            name: worst[name] if objective.reference is None else objective.reference
            for name, objective in self.space.objectives.items()
        }
