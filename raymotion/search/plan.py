"""Everything that defines a sweep, checked before Ray starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any, Self

from optuna.distributions import BaseDistribution, CategoricalDistribution

from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.evaluation.batches import euler_frames
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.names import parse_metric
from raymotion.evaluation.outliers import FLOOR
from raymotion.evaluation.own_metrics import OwnMetric, own_among, register
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.limits import NATURAL
from raymotion.methods import Method, Recipe
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe, stored_recipe
from raymotion.methods.sampling import gives_probabilities
from raymotion.provenance.code import Code
from raymotion.results.papers import paper_apd
from raymotion.results.pareto import Bounds
from raymotion.results.trial import Histories, draws_front, trial_folder
from raymotion.results.utility import Utility
from raymotion.runtime.seeds import MAX_SEED
from raymotion.search.default_spaces import GivenSpace, space_for
from raymotion.search.ranges import around, encoded, extremes, grid_values, nearest
from raymotion.search.space import ALL_FINALISTS, AUTO, SearchSpace
from raymotion.search.target import Target, aimed_at, given_target, target_of_space
from raymotion.search.widening import accepts
from raymotion.settings import assignments, flatten
from raymotion.storage.run_folder import Manifest, RunFolder, sweeps_of
from raymotion.storage.workspace import Workspace, default_name
from raymotion.training.initial_weights import INIT, InitialWeights
from raymotion.training.job import Job, JobKey
from raymotion.training.predictor import predictor_of
from raymotion.training.scoring import score

LARGEST_GRID = 10_000
MOST_CHECKED = 8
"""Of a parameter's choices, in the search for values that do not go together."""
EARLIER_STARTS = 2
"""How many of an earlier sweep's best trials are tried first."""
FEWEST_TRIALS_FOR_FINALISTS = 8
"""A sweep with fewer trains none again with further seeds, because luck has had little chance to win."""

_WORST_ERROR = 100.0
"""For errors that zero velocity does not have."""
_WITHOUT_PROBABILITIES = {"energy_weighted": "energy", "ade_top1": "ade"}
"""What these metrics come to for zero velocity, which has a single future."""


def _stored_settings(workspace: Workspace, name: str | None, method: str, budget: str) -> Manifest | None:
    manifest = None if name is None else sweeps_of(workspace).named(name).manifest()
    is_same = manifest and manifest.space and (manifest.identity["method"], manifest.budget) == (method, budget)
    return manifest if is_same else None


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
    is_rooted: bool = True
    source: str | None = None
    """The name of the sweep that it starts from."""
    earlier: Sequence[dict[str, Any]] = ()
    """That sweep's baseline, and then its trials from the best: their `params` in this sweep's units, and `points`."""
    init: InitialWeights | None = None
    """What every trial starts from."""
    target: Target | None = None
    protocol: str = "dlow"
    pinned: frozenset[str] = frozenset()
    """The fields that `--set` keeps out of the search."""

    @classmethod
    def make(
        cls,
        method: str,
        corpus: Corpus,
        workspace: Workspace,
        *,
        budget: str,
        changes: Mapping[str, Any],
        space: GivenSpace,
        name: str | None,
        seed: int,
        samples: int,
        default_recipe: Recipe | None = None,
        min_apd: float | None = None,
        protocol: str | None = None,
    ) -> Self:
        """A sweep that exists under `name` keeps its own recipe, space and target, whatever the defaults are today."""
        changes = flatten(changes)
        if "min_apd" in changes:
            min_apd = changes.pop("min_apd") or 0
        if stored := _stored_settings(workspace, name, method, budget):
            register(OwnMetric(**fields) for fields in stored.own_metrics)
            recipe = stored_recipe(method, corpus.spec, stored.identity["recipe"], f"The sweep '{name}'")
            parsed = SearchSpace.parse(stored.space, f"The sweep '{name}'")
            origin = f"The sweep '{name}'"
            pinned = {name for name, own in parsed.parameters.items() if own.tied_to is None}
            pinned = pinned - stored.identity["space"]["parameters"].keys() | set(stored.pinned)
            protocol = protocol or stored.identity.get("protocol")
        else:
            recipe = default_recipe or make_recipe(method, budget, corpus.spec)
            pinned = set()
        protocol = protocol or "dlow"
        if is_new_space := space is not None or not stored:
            parsed, origin = space_for(space, method, recipe, corpus.spec)
            parsed = parsed.for_budget(budget)
            recipe.replace(parsed.recipe, f"{origin}: recipe")

        target = Target(*stored.target) if stored and stored.target else None
        if min_apd is not None:
            target = given_target(min_apd, target, recipe)
        elif not stored or (is_new_space and parsed.min_apd not in (None, AUTO)):
            target = target_of_space(parsed, method, recipe, changes, corpus, samples, protocol)
        parsed = parsed.for_target(target and target.apd)
        recipe = recipe.replace(parsed.recipe if is_new_space else {}, f"{origin}: recipe").replace(changes)
        if target or min_apd == 0:
            recipe = aimed_at(target, method, recipe, corpus.spec)
        if target and "min_apd" in parsed.parameters:
            raise InputError(f"{origin} searches min_apd, so the sweep can have no target. Leave that out.")
        pinned = {*pinned, *changes} & parsed.parameters.keys()
        ranges = parsed.distributions(recipe, pinned, origin)
        return cls(
            method=method,
            budget=budget,
            recipe=recipe,
            space=parsed,
            distributions=ranges,
            seed=seed,
            samples=samples,
            fingerprint=corpus.fingerprint,
            workspace=workspace,
            name=name,
            data=corpus.name,
            is_rooted=corpus.spec.rooted,
            source=stored.identity.get("from") if stored else None,
            earlier=tuple(stored.earlier) if stored else (),
            init=InitialWeights.of(sweeps_of(workspace).named(name)) if stored and name else None,
            target=target,
            protocol=protocol,
            pinned=frozenset(pinned),
        )

    @classmethod
    def stored(cls, folder: RunFolder, workspace: Workspace, corpus: Corpus) -> Self:
        """Give the plan of a sweep that exists."""
        identity = folder.stored().identity
        options = {key: identity[key] for key in ("budget", "seed", "samples")}
        return cls.make(identity["method"], corpus, workspace, changes={}, space=None, name=folder.name, **options)

    def details(self, corpus: Corpus, reference: dict[str, float]) -> dict[str, Any]:
        """Give the fields of its manifest, from which it is opened by its name alone."""
        return {
            "budget": self.budget,
            "space": self.space.model_dump(mode="json"),
            "reference": reference,
            "paper_apd": paper_apd(self.method, corpus, self.samples),
            "outlier_floor": self.outlier_floor,
            "earlier": list(self.earlier),
            "target": self.target and tuple(self.target),
            "own_metrics": list(map(asdict, self.own_metrics)),
            "pinned": sorted(self.pinned),
        }

    @property
    def directions(self) -> dict[str, str]:
        return {name: objective.direction for name, objective in self.space.objectives.items()}

    @cached_property
    def own_metrics(self) -> tuple[OwnMetric, ...]:
        """The researcher's own that the space names, with today's code. An objective says which way is better."""
        found = own_among([*self.space.watched, *self.space.report])
        better = {name: direction == "maximize" for name, direction in self.directions.items()}
        found = tuple(
            replace(each, higher_is_better=better.get(each.name, each.higher_is_better)).as_today() for each in found
        )
        register(found)
        return found

    @property
    def bounds(self) -> dict[str, Bounds]:
        """Where the trials are spent: within the constraints, and on natural points."""
        aims_at_natural = self.space.natural and self.is_rooted and "pose_outliers" not in self.space.objectives
        return ({"pose_outliers": Bounds(max=NATURAL)} if aims_at_natural else {}) | self.space.constraints

    @property
    def watched(self) -> tuple[str, ...]:
        return tuple({**self.directions, **self.bounds} | ({"apd": None} if self.target else {}))

    def utility(self, reference: Mapping[str, float]) -> Utility:
        return Utility(self.directions, self.bounds, reference, self.target and self.target.apd)

    def rungs(self, total: int | None) -> list[float]:
        """Give the shares at which trials stop. They fall on whole epochs, and there are none if all would go on."""
        stopping = self.space.stopping
        if self.grid or (total is not None and stopping.promoted(total - 1) == total - 1):
            return []
        epochs = self.recipe.epochs
        stops = sorted({max(1, round(share * epochs)) for share in stopping.rungs})
        return [stop / epochs for stop in stops if stop < epochs]

    @property
    def identity(self) -> dict[str, Any]:
        """What may not change when a sweep is resumed, except that ranges may widen."""
        space = self.space.model_dump(mode="json", include={"objectives", "constraints"}, exclude_none=True)
        ranges = {
            name: {"values": extremes(values), "log": getattr(values, "log", False)}
            # Two choices would look like a range's ends.
            | ({"choices": True} if isinstance(values, CategoricalDistribution) else {})
            for name, values in self.distributions.items()
        }
        origins = {
            "from": self.source,
            INIT: self.init and self.init.digest,
            "min_apd": self.target and self.target.apd,
            "protocol": self.protocol != "dlow" and self.protocol,
            "metrics": {metric.name: metric.reference for metric in self.own_metrics},
        }
        return {
            "method": self.method,
            "data": self.fingerprint,
            "budget": self.budget,
            "seed": self.seed,
            "samples": self.samples,
            "recipe": self.recipe.flat(),
            "space": space | {"parameters": ranges} | ({"grid": len(self.grid)} if self.grid else {}),
        } | {key: origin for key, origin in origins.items() if origin}

    @cached_property
    def outlier_floor(self) -> float:
        """The floor under the threshold of `pose_outliers` when the sweep began."""
        manifest = self.folder.manifest()
        return FLOOR if manifest is None else manifest.outlier_floor or 0.0

    @cached_property
    def folder(self) -> RunFolder:
        default = default_name(self.method, self.data, self.budget)
        return sweeps_of(self.workspace).choose(self.name, default, self.identity, self.recipe.field_defaults())

    @cached_property
    def grid(self) -> list[dict[str, Any]]:
        """The baseline, and then every other trial of a grid. Empty for other samplers."""
        if self.space.sampler != "grid":
            return []
        choices = {name: grid_values(values) for name, values in self.distributions.items()}
        if self.space.one_at_a_time:
            others = [self.baseline | {name: value} for name, values in choices.items() for value in values]
        elif math.prod(map(len, choices.values())) > LARGEST_GRID:
            raise InputError(f"The grid has over {LARGEST_GRID} combinations. Use one_at_a_time, or another sampler.")
        else:
            others = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
        return _distinct([self.baseline, *self.enqueued, *map(self.completed, others)])

    @cached_property
    def baseline(self) -> dict[str, Any]:
        own = self.recipe.flat()
        return self.completed({name: own[name] for name in self.distributions})

    @cached_property
    def enqueued(self) -> list[dict[str, Any]]:
        """The space's own trials. A field that one names keeps that value, whatever it is tied to."""
        given = map(flatten, self.space.enqueue)
        return [self.completed(self.baseline | changes) | changes for changes in given]

    @cached_property
    def start(self) -> dict[str, Any]:
        """The space's guesses, and the baseline's values where it has none."""
        own = self.recipe.flat()
        return self.completed({name: self.space.parameters[name].start_value(own[name]) for name in self.distributions})

    def completed(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Add the tied parameters, and drop those whose `when` does not hold."""
        own = self.recipe.flat()
        found = dict(params)
        for name, parameter in self.space.parameters.items():
            if parameter.tied_to is not None and parameter.tied_to in params and name not in self.pinned:
                value = params[parameter.tied_to]
                if parameter.relative and value != own[parameter.tied_to]:
                    value = own[name] * value / own[parameter.tied_to]
                    value = round(value) if isinstance(own[name], int) else float(f"{value:.12g}")
                elif parameter.relative:
                    value = own[name]
                found[name] = value
        parameters = self.space.parameters
        return {
            name: value
            for name, value in found.items()
            if name not in parameters or parameters[name].applies_to(own | found)
        }

    def refused_combination(self) -> str:
        """Name two values of the space that the recipe refuses together. Empty if there are none."""
        ends = [
            (name, value) for name, values in self.distributions.items() for value in extremes(values)[:MOST_CHECKED]
        ]
        for first, second in combinations(ends, 2):
            pair = dict([first, second])
            if len(pair) == 2 and not accepts(self.recipe, self.completed(pair)):
                return " with ".join(assignments(pair))
        return ""

    @property
    def ranges_near_start(self) -> dict[str, BaseDistribution]:
        return {
            name: values if self.space.parameters[name].start is None else around(values, self.start[name])
            for name, values in self.distributions.items()
        }

    @cached_property
    def fixed_trials(self) -> list[dict[str, Any]]:
        """The hyperparameters of the first trials, which no sampler chooses."""
        guesses = [trial["params"] for trial in self.earlier[1 : 1 + EARLIER_STARTS]] + [self.start]
        return self.grid or _distinct([self.baseline, *self.enqueued, *guesses])

    def within_ranges(
        self, params: Mapping[str, Any], ranges: Mapping[str, BaseDistribution] | None = None
    ) -> dict[str, Any]:
        """Give every searched hyperparameter the nearest value of its range. One that is absent has the recipe's."""
        ranges = ranges or self.distributions
        known = params if ranges.keys() <= params.keys() else {**self.recipe.flat(), **params}
        return {name: nearest(values, known[name]) for name, values in ranges.items()}

    def fixed_params(self, number: int) -> dict[str, Any] | None:
        """The hyperparameters of a new sweep's trial, if they are not the sampler's to choose."""
        return self.fixed_trials[number] if number < len(self.fixed_trials) else None

    def untried(self, histories: Histories) -> list[dict[str, Any]]:
        """List the fixed trials that are still to start. A resumed sweep's space may have gained some."""
        own = self.recipe.flat()
        tried = [own | history.params for history in histories.values() if history.params or history.finished]
        return [params for params in self.fixed_trials if own | params not in tried]

    def searched(self, histories: Histories) -> Histories:
        """Leave out the trials that only draw the front, at other targets."""
        return {number: each for number, each in histories.items() if not (self.target and draws_front(each.params))}

    def front_trials(self, total: int) -> int:
        """Count how many of a sweep's trials only draw the front."""
        has_front = self.target and self.recipe.is_steered and self.has_finalists(total) and not self.grid
        return min(len(self.space.front), total // 4) if has_front else 0

    def total(self, trials: int | None, seconds: float | None) -> int | None:
        if self.grid:
            return min(trials or len(self.grid), len(self.grid))
        return trials or (None if seconds else max(self.space.trials, 1 + len(self.enqueued)))

    def has_finalists(self, trials: int) -> bool:
        """Tell whether a sweep of so many trials trains its best ones again with further seeds."""
        if self.space.finalists == ALL_FINALISTS:
            return True
        return trials >= FEWEST_TRIALS_FOR_FINALISTS and not self.grid

    @property
    def is_ablation(self) -> bool:
        """Whether it is a grid whose every trial gets further seeds, and is reported as their mean."""
        return bool(self.grid) and self.space.finalists == ALL_FINALISTS

    def job(self, number: int, params: Mapping[str, Any], code: Code | None = None) -> Job:
        """Make a trial's job. All have the sweep's seed, so they share first stages and differ by `params` alone."""
        recipe = self.recipe.replace(params, f"trial {number}")
        return Job(
            self.method,
            recipe,
            self.seed,
            self.folder.shared / trial_folder(number),
            self.workspace.stages,
            samples=self.samples,
            number=number,
            label=f"Trial {number}",
            params=dict(params),
            watched=self.watched,
            reported=self.space.report,
            own_metrics=self.own_metrics,
            has_curves=self.space.curves,
            protocol=self.protocol,
            showcase=True,
            code=code,
            outlier_floor=self.outlier_floor,
            init=replace(self.init, folder=self.folder.shared) if self.init else None,
        )

    def job_to_log(self, number: int, params: dict[str, Any]) -> Job:
        """Make a job for the records, even where the hyperparameters make no valid recipe."""
        try:
            return self.job(number, params)
        except InputError:
            return replace(self.job(number, {}), params=params)

    def job_of(self, key: JobKey, params: Mapping[str, Any], code: Code | None, fold_floor: float, folds: int) -> Job:
        """Make a job of a trial. Repeats take turns among the `folds`, which the executor has after the corpus."""
        job = replace(self.job(key.number, params, code), repeat=key.repeat, stop_at=key.stop_at)
        if not key.repeat:
            return job
        return replace(
            job,
            seed=(self.seed + key.repeat) % (MAX_SEED + 1),
            folder=job.folder / f"repeat-{key.repeat}",
            label=f"Trial {key.number}, repeat {key.repeat}",
            corpus_index=1 + (key.repeat - 1) % folds if folds else 0,
            watched=tuple(dict.fromkeys([*self.watched, "apd", "ade", "energy", "pose_outliers"])),
            is_brief=not self.is_ablation,
            showcase=False,
            outlier_floor=fold_floor if folds else self.outlier_floor,
        )

    def reference_point(self, corpus: Corpus) -> dict[str, float]:
        """Find where hypervolume is measured from. It is fixed for a dataset, so that sweeps compare.

        Raises if a trial could not give a metric that the search watches.
        """
        still = predictor_of(build_method("zero-velocity", Recipe(), corpus.spec, self.seed), self.samples)
        wanted = [_WITHOUT_PROBABILITIES.get(name, name) for name in self.space.watched]
        of_still = score(
            Evaluator(corpus, "validation", PROTOCOLS[self.protocol]), still, self.workspace.stages, wanted
        ).metrics
        method = build_method(self.method, self.recipe, corpus.spec, self.seed)
        for name in self.space.watched:
            if not _can_give(method, name, of_still):
                raise InputError(f"{self.method} on '{corpus.name}' cannot give {name}. Use another metric.")
        reference = {}
        for name, objective in self.space.objectives.items():
            own = of_still.get(_WITHOUT_PROBABILITIES.get(name, name))
            candidates = (objective.reference, parse_metric(name).metric.worst, own, _WORST_ERROR)
            reference[name] = next(value for value in candidates if value is not None)
        return reference


def _distinct(trials: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    found: dict[frozenset[tuple[str, Any]], dict[str, Any]] = {}
    for params in trials:
        found.setdefault(frozenset((name, encoded(value)) for name, value in params.items()), params)
    return list(found.values())


def _can_give(method: Method[Any], name: str, of_still: Mapping[str, float]) -> bool:
    """Tell whether the method will have this metric, given the scores that zero velocity has on the data."""
    needs = parse_metric(name).metric.needs
    if needs == "posterior":
        return type(method).posterior_scores is not Method.posterior_scores
    if needs == "probabilities":
        return gives_probabilities(method)
    if needs == "rotations":
        within_horizon = [f"mae_{milliseconds}" for milliseconds in euler_frames(method.spec)]
        return method.uses_rotations and (name in of_still or name in within_horizon)
    return name in of_still
