"""Choose a trial's hyperparameters. Every sampler learns from the same expected scores, short trials included."""

import warnings
from collections.abc import Mapping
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
from raymotion.search.ridge import RidgeSampler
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
    values = np.array([utility.of_models(scores) for scores in evidence.scores])
    order = np.argsort(-values[:, weighting])
    if plan.space.widen:
        best_first = [evidence.params[index] for index in order]
        plan = replace(plan, distributions=widened(plan.distributions, best_first, plan.recipe))
    if plan.space.sampler == "ridge":
        ridge = RidgeSampler(_as_optuna_sees(plan.distributions), seed)
        return _ask_optuna(ridge, plan, evidence, normal_ranks(values[:, [weighting]]))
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
    worst = min(expected.values(), key=lambda scores: utility.of_models(scores)[0], default=None)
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
        for trial, scores in zip(plan.earlier[1:], earlier[1:], strict=True):
            if scores is not None:
                evidence.add(trial["params"], scores - earlier[0] + own_baseline)
    return evidence


def _ask_optuna(sampler: BaseSampler, plan: Plan, evidence: Evidence, values: np.ndarray) -> Params:
    """Show the evidence to one of Optuna's samplers, in a study of its own. `values` has a row for each trial."""
    ordered = _ordered_choices(plan.distributions)
    ranges = _as_optuna_sees(plan.distributions)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler, directions=["maximize"] * values.shape[1])

    def as_shown(params: Params) -> Params:
        within = {name: encoded(value) for name, value in plan.within_ranges(params).items()}
        return within | {name: choices.index(within[name]) for name, choices in ordered.items()}

    for params, own in zip(evidence.params, values.tolist(), strict=True):
        first_generation = {"NSGAIISampler:generation": 0}
        trial = create_trial(params=as_shown(params), distributions=ranges, values=own)
        trial.system_attrs = first_generation
        study.add_trial(trial)
    for params in evidence.running:
        study.add_trial(create_trial(state=TrialState.RUNNING, params=as_shown(params), distributions=ranges))
    suggested = study.ask(ranges).params
    suggested |= {name: choices[suggested[name]] for name, choices in ordered.items()}
    return plan.completed(plan.within_ranges({name: decoded(value) for name, value in suggested.items()}))


def _as_optuna_sees(distributions: Mapping[str, BaseDistribution]) -> dict[str, BaseDistribution]:
    positions = {
        name: IntDistribution(0, len(choices) - 1) for name, choices in _ordered_choices(distributions).items()
    }
    return {**distributions, **positions}


def _ordered_choices(distributions: Mapping[str, BaseDistribution]) -> dict[str, list[Any]]:
    """Sort each list of numeric choices. Optuna sees their positions, since its categories have no order."""
    return {
        name: sorted(own.choices, key=float)
        for name, own in distributions.items()
        if isinstance(own, CategoricalDistribution) and all(map(is_number, own.choices))
    }
