"""The Optuna samplers that suggest a sweep's parameters."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState, create_trial

from raymotion.sweep.pareto import cost_signs, excesses
from raymotion.sweep.plan import Plan

RUNG_KEY = "rung "


def intermediate_values(trial: FrozenTrial) -> dict[int, list[float]]:
    """What `Pruner.intermediate_values` gave at each rung that the trial reached."""
    notes = trial.user_attrs.items()
    return {int(key.removeprefix(RUNG_KEY)): values for key, values in notes if key.startswith(RUNG_KEY)}


def sampler_for(plan: Plan, number: int) -> optuna.samplers.BaseSampler:
    """A fresh seed for each trial, so that a resumed sweep does not draw its first points again."""
    seed = int(np.random.SeedSequence([plan.seed, number]).generate_state(1)[0]) >> 1
    startup = plan.space.startup_trials
    with warnings.catch_warnings(action="ignore"):
        match plan.space.sampler:
            case "gp":
                return ImputingGPSampler(plan, seed)
            case "tpe":
                return optuna.samplers.TPESampler(seed=seed, n_startup_trials=startup)
            case "nsga2":
                return optuna.samplers.NSGAIISampler(seed=seed, population_size=max(2, startup))
            case "random":
                return optuna.samplers.RandomSampler(seed)


class ImputingGPSampler(optuna.samplers.GPSampler):
    """Optuna's own ignores pruned and failed trials, and so suggests the same bad point again and again."""

    def __init__(self, plan: Plan, seed: int) -> None:
        super().__init__(seed=seed, n_startup_trials=plan.space.startup_trials)
        self._plan = plan

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        trials = [other for other in study.get_trials(False) if search_space.keys() <= other.params.keys()]
        complete = [other for other in trials if other.state == TrialState.COMPLETE]
        if not search_space or len(complete) < self._plan.space.startup_trials:
            return {}
        seen = optuna.create_study(directions=study.directions, sampler=optuna.samplers.RandomSampler())
        seen.add_trials(
            imputed_trial(other, complete, self._plan) if other.state in (TrialState.PRUNED, TrialState.FAIL) else other
            for other in trials
        )
        seen.ask()
        return super().sample_relative(seen, seen.get_trials(False)[-1], search_space)


def imputed_trial(trial: FrozenTrial, complete: Sequence[FrozenTrial], plan: Plan) -> FrozenTrial:
    """A guess at how `trial` would have ended.

    A pruned one gains what complete trials gained after its last rung. A failed one equals the worst of them.
    """
    signs = cost_signs(plan.directions)
    finals = signs * np.array([other.values for other in complete])
    costs = finals.max(0)
    constraints = {name: max(other.constraints[name] for other in complete) for name in complete[0].constraints}
    if trial.state == TrialState.PRUNED and (own := intermediate_values(trial)):
        rung, others = max(own), map(intermediate_values, complete)
        gains = [final - other[rung][:-1] for final, other in zip(finals, others, strict=True) if rung in other]
        costs = np.mean(gains or [0 * costs], axis=0) + own[rung][:-1]
        constraints = excesses(trial.user_attrs["record"]["metrics"], plan.space.constraints)
    values = (signs * costs).tolist()
    return create_trial(params=trial.params, distributions=trial.distributions, values=values, constraints=constraints)
