"""Choose a trial's hyperparameters. Every sampler learns from the same expected scores, short trials included."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler, GPSampler, NSGAIISampler, RandomSampler, TPESampler
from optuna.trial import TrialState, create_trial
from scipy.stats import norm, rankdata

from raymotion.results.point import Point
from raymotion.results.trial import BASELINE_TRIAL, Histories
from raymotion.results.utility import Utility
from raymotion.search.halving import expected_scores
from raymotion.search.plan import Plan
from raymotion.search.ranges import decoded, encoded
from raymotion.search.ridge import best_candidate
from raymotion.search.widening import widened
from raymotion.settings import is_number

MOST_TRIALS_FOR_GP = 300
"""A Gaussian process takes cubic time, so a long sweep shows it only the best."""

Params = dict[str, Any]


@dataclass
class Evidence:
    params: list[Params] = field(default_factory=list)
    scores: list[np.ndarray] = field(default_factory=list)
    """For each of those, as `Utility.logarithms`."""
    running: list[Params] = field(default_factory=list)
    """Of trials that have no score yet."""

    def add(self, params: Params, scores: np.ndarray) -> None:
        self.params.append(params)
        self.scores.append(scores)

    def of_trials(self, indices: np.ndarray) -> "Evidence":
        params = [self.params[index] for index in indices]
        scores = [self.scores[index] for index in indices]
        return Evidence(params, scores, self.running)


def random_params(plan: Plan, seed: int) -> Params:
    return _ask_optuna(RandomSampler(seed), plan, Evidence(), np.empty((0, 1)))


def suggest(plan: Plan, histories: Histories, utility: Utility, number: int) -> Params:
    """Choose for trial `number`. Its seed is its own, or a resumed sweep would draw its first points again."""
    seed = int(np.random.SeedSequence([plan.seed, number]).generate_state(1)[0]) >> 1
    weighting = number % len(utility.weightings)
    startup = plan.space.startup_trials
    if not plan.space.has_model:
        return random_params(plan, seed)
    evidence = evidence_of(plan, plan.searched(histories), utility)
    if len(evidence.params) < startup:
        return random_params(replace(plan, distributions=plan.ranges_near_start), seed)
    values = utility.of_models(np.array(evidence.scores))
    order = np.argsort(-values[:, weighting])
    if plan.space.widen:
        best_first = [evidence.params[index] for index in order]
        plan = replace(plan, distributions=widened(plan.distributions, best_first, plan.recipe))
    if plan.space.sampler == "ridge":
        return _ask_ridge(plan, evidence, normal_ranks(values[:, weighting]), seed)
    with warnings.catch_warnings(action="ignore"):
        if plan.space.sampler == "nsga2":
            return _ask_optuna(NSGAIISampler(seed=seed, population_size=max(2, startup)), plan, evidence, values)
        if plan.space.sampler == "tpe":
            return _ask_optuna(TPESampler(seed=seed, n_startup_trials=startup), plan, evidence, values[:, [weighting]])
        # With ranks, it loses the slope of a constraint's penalty, and stops short of the bound.
        best = np.sort(order[:MOST_TRIALS_FOR_GP])
        sampler = GPSampler(seed=seed, n_startup_trials=min(startup, MOST_TRIALS_FOR_GP))
        return _ask_optuna(sampler, plan, evidence.of_trials(best), values[best][:, [weighting]])


def normal_ranks(values: np.ndarray) -> np.ndarray:
    """Map each column's ranks to normal quantiles, so that no wild score rules a fit (Salinas et al., 2020)."""
    quantiles: np.ndarray = norm.ppf((rankdata(values, axis=0) - 0.5) / len(values))
    return quantiles


def evidence_of(plan: Plan, histories: Histories, utility: Utility) -> Evidence:
    """Gather what the trials have shown. A failed one counts as the worst, so that it is not suggested again."""
    expected = expected_scores(histories, utility)
    scores = np.array(list(expected.values()))
    worst = scores[utility.of_models(scores)[:, 0].argmin()] if expected else None
    evidence = Evidence()
    for number, history in histories.items():
        if number in expected:
            evidence.add(history.params, expected[number])
        elif history.state == "failed" and not history.machine_fault and worst is not None:
            evidence.add(history.params, worst)
        elif history.finished is None and history.params:
            evidence.running.append(history.params)

    # An earlier sweep's trials say what changes against the baseline, whatever its budget or data.
    earlier = [utility.logarithms([Point(**point) for point in trial["points"]]) for trial in plan.earlier]
    own_baseline = expected.get(BASELINE_TRIAL)
    if earlier and earlier[0] is not None and own_baseline is not None and earlier[0].shape == own_baseline.shape:
        for trial, own in zip(plan.earlier[1:], earlier[1:], strict=True):
            if own is not None:
                evidence.add(trial["params"], own - earlier[0] + own_baseline)
    return evidence


def _ask_ridge(plan: Plan, evidence: Evidence, values: np.ndarray, seed: int) -> Params:
    view = _SamplersView(plan)
    free = {name: own for name, own in view.ranges.items() if not own.single()}
    scored, running = ([view.shown(params) for params in trials] for trials in (evidence.params, evidence.running))
    return view.read(scored[0] | (best_candidate(free, scored, values, running, seed) if free else {}))


def _ask_optuna(sampler: BaseSampler, plan: Plan, evidence: Evidence, values: np.ndarray) -> Params:
    """Show the evidence to one of Optuna's samplers, in a study of its own. `values` has a row for each trial."""
    view = _SamplersView(plan)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler, directions=["maximize"] * values.shape[1])
    for params, own in zip(evidence.params, values.tolist(), strict=True):
        first_generation = {"NSGAIISampler:generation": 0}
        trial = create_trial(params=view.shown(params), distributions=view.ranges, values=own)
        trial.system_attrs = first_generation
        study.add_trial(trial)
    for params in evidence.running:
        study.add_trial(create_trial(state=TrialState.RUNNING, params=view.shown(params), distributions=view.ranges))
    return view.read(study.ask(view.ranges).params)


class _SamplersView:
    """The space as samplers see it. Numeric choices are their positions, since Optuna's categories have no order."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._ordered: dict[str, list[Any]] = {
            name: sorted(own.choices, key=float)
            for name, own in plan.distributions.items()
            if isinstance(own, CategoricalDistribution) and all(map(is_number, own.choices))
        }
        positions = {name: IntDistribution(0, len(choices) - 1) for name, choices in self._ordered.items()}
        self.ranges: dict[str, BaseDistribution] = {**plan.distributions, **positions}

    def shown(self, params: Params) -> Params:
        within = {name: encoded(value) for name, value in self._plan.within_ranges(params).items()}
        return within | {name: choices.index(within[name]) for name, choices in self._ordered.items()}

    def read(self, suggested: Params) -> Params:
        chosen = suggested | {name: choices[suggested[name]] for name, choices in self._ordered.items()}
        return self._plan.completed(self._plan.within_ranges({name: decoded(value) for name, value in chosen.items()}))
