"""Search space files, and their ranges resolved against a recipe."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, field_validator, model_validator

from raymotion.errors import InputError, unknown
from raymotion.evaluation.names import metric_key, parse_metric
from raymotion.limits import MOST_SEEDS, MOST_TRIALS
from raymotion.methods import Budget, MotionSpec, Recipe
from raymotion.results.pareto import Bounds
from raymotion.search.ranges import encoded, extremes
from raymotion.settings import Settings, flatten, is_number
from raymotion.storage.formats import SPACE
from raymotion.storage.migrations import Context
from raymotion.storage.text import read_yaml

DICTIONARY = "The search space"
"""What messages call one that has no file."""
AUTO: Final = "auto"
_DIRECTIONS = {"max": "maximize", "maximise": "maximize", "min": "minimize", "minimise": "minimize"}

Scalar = bool | int | float | str | None
Choice = Scalar | list[Scalar]
Trials = Annotated[int, Field(gt=0, le=MOST_TRIALS)]
ALL_FINALISTS = MOST_TRIALS
Finalists = Annotated[int, Field(ge=0, le=ALL_FINALISTS)]
Seeds = Annotated[int, Field(gt=0, le=MOST_SEEDS)]


class Parameter(Settings):
    """A range from `low` to `high`, a list of `choices`, or a tie to another parameter."""

    low: float | None = None
    high: float | None = None
    step: PositiveFloat | None = None
    log: bool = False
    relative: bool = False
    """The bounds, the choices and `start` multiply the recipe's own value."""
    start: float | None = None
    """A good guess. Trial 1 has it, and the sampler's first random trials stay near it."""
    choices: tuple[Choice, ...] | None = None
    tied_to: str | None = None
    """It has that parameter's value, or with `relative`, the same multiple of its own."""
    when: dict[str, Choice] = Field(default={})
    """It is searched only in trials where each of these fields has this value, or one in this list."""

    @model_validator(mode="before")
    @classmethod
    def _list_means_choices(cls, value: Any) -> Any:
        value = {"choices": value} if isinstance(value, list) else value
        choices = value.get("choices") if isinstance(value, dict) else None
        if isinstance(choices, list) and any(isinstance(choice, dict) for choice in choices):
            raise ValueError("a choice cannot be a range; list its values, or give the range alone")
        return value

    @field_validator("when", mode="before")
    @classmethod
    def _dotted(cls, fields: Any) -> Any:
        return flatten(fields) if isinstance(fields, dict) else fields

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        has_range = {self.low, self.high, self.start, self.step} != {None} or self.log
        if self.tied_to is not None:
            if has_range or self.choices is not None:
                raise ValueError("give no range or choices beside tied_to")
        elif self.choices is not None:
            if not self.choices or has_range:
                raise ValueError("give at least one choice, and no range beside the choices")
            if self.relative and not all(map(is_number, self.choices)):
                raise ValueError("relative choices must be numbers")
        elif self.low is None or self.high is None:
            raise ValueError("give low and high, or choices")
        elif self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g}); swap them")
        elif self.log and self.step:
            raise ValueError("a range has `step` or `log`, and not both")
        elif self.log and self.low <= 0:
            raise ValueError(f"a log range needs a positive low, not {self.low:g}; raise it, or drop `log`")
        elif self.start is not None and not self.low <= self.start <= self.high:
            raise ValueError(f"start ({self.start:g}) is outside the range from {self.low:g} to {self.high:g}")
        return self

    def distribution(self, own: Any) -> BaseDistribution:
        """Make the Optuna distribution. `own` is the recipe's value, and decides between whole and real numbers."""
        if self.choices is not None and not self.relative:
            return CategoricalDistribution([encoded(choice) for choice in self.choices])
        if isinstance(own, bool) or not isinstance(own, int | float | None):
            raise ValueError("it is not a number, so give it choices")
        if self.relative and not own:
            raise ValueError(f"a range relative to its value of {own} is empty; drop `relative`")
        if self.choices is not None:
            values: list[Any] = [own * choice for choice in self.choices]  # type: ignore[operator]
            whole = isinstance(own, int)
            return CategoricalDistribution(list(dict.fromkeys(round(value) if whole else value for value in values)))
        assert self.low is not None and self.high is not None
        unit = own if self.relative and own else 1
        low, high = self.low * unit, self.high * unit
        if self.step:
            return _stepped(low, high, self.step * unit, isinstance(own, int))
        if not isinstance(own, int):
            return FloatDistribution(low, high, self.log)
        low = math.ceil(low - 1e-9)
        high = math.floor(high + 1e-9)
        if low > high:
            raise ValueError("its range holds no whole number; widen it")
        return IntDistribution(low, high, self.log)

    def applies_to(self, fields: Mapping[str, Any]) -> bool:
        return all(
            fields[name] == wanted or (isinstance(wanted, list) and fields[name] in wanted)
            for name, wanted in self.when.items()
        )

    def start_value(self, own: Any) -> Any:
        """`start` in the recipe's units, or else the recipe's `own` value."""
        if self.start is None:
            return own
        value = self.start * (own if self.relative else 1)
        return round(value) if isinstance(own, int) else value


def _stepped(low: float, high: float, step: float, is_whole: bool) -> BaseDistribution:
    count = math.floor((high - low) / step + 1e-9)
    if not is_whole:
        return FloatDistribution(low, float(f"{low + count * step:.12g}"), step=step)
    if low % 1 or step % 1:
        raise ValueError("it is a whole number, so its low and its step must be too")
    return IntDistribution(int(low), int(low + count * step), step=int(step))


def _ungrouped(parameters: Any, prefix: str = "") -> Any:
    """Give nested parameters their dotted names. A group holds only parameters, which are mappings and lists."""
    if not isinstance(parameters, dict):
        return parameters
    flat: dict[str, Any] = {}
    for name, own in parameters.items():
        is_group = isinstance(own, dict) and own and not own.keys() & Parameter.model_fields.keys()
        if is_group and all(isinstance(inner, dict | list) for inner in own.values()):
            flat |= _ungrouped(own, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = own
    return flat


Parameters = Annotated[dict[str, Parameter], BeforeValidator(_ungrouped)]


class Unsteered(Settings):
    """What a sweep without a target has in addition."""

    recipe: dict[str, Any] = Field(default={})
    parameters: Parameters = Field(default={})


class Objective(Settings):
    direction: Literal["maximize", "minimize"]
    reference: float | None = None
    """Where hypervolume is measured from. The default is fixed for each dataset."""

    @model_validator(mode="before")
    @classmethod
    def _word_means_direction(cls, value: Any) -> Any:
        return {"direction": value} if isinstance(value, str) else value

    @field_validator("direction", mode="before")
    @classmethod
    def _any_spelling(cls, word: Any) -> Any:
        return _DIRECTIONS.get(word.lower(), word.lower()) if isinstance(word, str) else word


class Stopping(Settings):
    rungs: tuple[float, ...] = (0.33, 0.66)
    """The shares of the last stage after which trials are compared. Empty runs them all to the end."""
    keep: float = Field(default=0.5, gt=0, le=1)
    """The share of a rung's trials that go on."""
    min_peers: PositiveInt = 4
    """At least this many go on, beside trial 0."""

    @field_validator("rungs")
    @classmethod
    def _are_shares(cls, rungs: tuple[float, ...]) -> tuple[float, ...]:
        if not all(0 < rung < 1 for rung in rungs):
            raise ValueError("each rung is a share of training between 0 and 1")
        return rungs

    def promoted(self, trials: int) -> int:
        """Count those that go on, of so many at a rung."""
        return min(trials, max(self.min_peers, math.ceil(self.keep * trials)))


class Effort(Settings):
    """What a budget changes in how much a sweep does."""

    trials: Trials | None = None
    stopping: Stopping | None = None
    finalists: Finalists | None = None
    seeds: Seeds | None = None


def _default_startup_trials(fields: dict[str, Any]) -> int:
    """Optuna's models need one for each parameter, from 3 to 8, or they stay near the first trials that they saw."""
    if fields.get("sampler") == "ridge":
        return 4
    return min(max(len(fields.get("parameters", ())), 3), 8)


def _known(metric: Any) -> str:
    name = metric_key(metric if callable(metric) else str(metric))
    parse_metric(name)
    return name


class SearchSpace(Settings):
    version: int = SPACE.version
    recipe: dict[str, Any] = Field(default={})
    """Fields that every trial changes in the budget's recipe. `--set` wins over them."""
    parameters: Parameters = Field(min_length=1)
    enqueue: tuple[dict[str, Any], ...] = ()
    """Trials to run first, and to full length. Each has the fields in which it differs from the recipe."""
    widen: bool = False
    """A range of real numbers grows at an end where the best trials lie."""
    min_apd: PositiveFloat | Literal["auto"] | None = None
    """The target, unless --min-apd gives one. `auto` is the paper's APD, or else the nearest neighbour's."""
    front: tuple[PositiveFloat, ...] = (0.5, 1.5)
    """A steered sweep ends by training its best trial for these multiples of the target."""
    unsteered: Unsteered = Unsteered()
    objectives: dict[str, Objective] = Field(
        default={"apd": Objective(direction="maximize"), "ade": Objective(direction="minimize")}, min_length=1
    )
    constraints: dict[str, Bounds] = Field(default={"limb_stretch": Bounds(max=10)})
    natural: bool = True
    """Spend the trials on points with few `pose_outliers`. The others are still on the front."""
    report: tuple[str, ...] = ()
    """Metrics to record beside the standard ones, where the data gives them."""
    sampler: Literal["ridge", "gp", "tpe", "nsga2", "random", "grid"] = "ridge"
    one_at_a_time: bool = False
    """A grid changes one parameter of the recipe in each trial, and does not try every combination."""
    startup_trials: PositiveInt = Field(default_factory=_default_startup_trials)
    """Scored trials before the sampler starts to model the results."""
    trials: Trials = 10
    """The default for --trials."""
    stopping: Stopping = Stopping()
    finalists: Finalists = 2
    """How many of the best trials are trained again with other seeds, or `all`. A grid repeats all or none."""
    curves: bool = False
    """Also record APD and ADE as each trial trains."""
    seeds: Seeds = 3
    """How many seeds a finalist has in all."""
    budgets: dict[Budget, Effort] = Field(default={})
    """`paper` takes those of `standard`, unless it has its own."""

    @field_validator("sampler", mode="before")
    @classmethod
    def _any_case(cls, name: Any) -> Any:
        return name.lower() if isinstance(name, str) else name

    @field_validator("objectives", "constraints", mode="before")
    @classmethod
    def _are_metrics(cls, named: Any) -> Any:
        if isinstance(named, dict):
            return {_known(name): own for name, own in named.items()}
        return {} if named is None else named

    @field_validator("report", mode="before")
    @classmethod
    def _are_metrics_too(cls, names: Any) -> Any:
        return tuple(map(_known, names)) if isinstance(names, list | tuple) else names

    @field_validator("finalists", mode="before")
    @classmethod
    def _all_trials(cls, count: Any) -> Any:
        return ALL_FINALISTS if count == "all" else count

    @model_validator(mode="after")
    def _suits_the_sampler(self) -> Self:
        ranges = [
            name for name, parameter in self.parameters.items() if parameter.low is not None and not parameter.step
        ]
        if self.sampler == "grid" and ranges:
            raise ValueError(f"a grid needs a list of choices for {ranges[0]}, as in [0, 1, 10], or a step")
        if self.one_at_a_time and self.sampler != "grid":
            raise ValueError("one_at_a_time goes with `sampler: grid`")
        return self

    def for_data(self, spec: MotionSpec) -> Self:
        """Drop the default constraint for 2D data, because limb lengths mean nothing in an image."""
        given = spec.rooted or "constraints" in self.model_fields_set
        return self if given else self.model_copy(update={"constraints": {}})

    def for_target(self, target: float | None) -> Self:
        extra = Unsteered() if target else self.unsteered
        merged = {"recipe": self.recipe | extra.recipe, "parameters": self.parameters | extra.parameters}
        return self.model_copy(update=merged | {"min_apd": target, "unsteered": Unsteered()})

    def for_budget(self, budget: str) -> Self:
        efforts = {str(name): effort for name, effort in self.budgets.items()}
        effort = efforts.get(budget) or efforts.get("standard" if budget == "paper" else budget) or Effort()
        changes = {name: value for name, value in effort if value is not None}
        return self.model_copy(update=changes | {"budgets": {}})

    @property
    def has_model(self) -> bool:
        """Whether its sampler learns from the scores."""
        return self.sampler not in ("random", "grid")

    @property
    def watched(self) -> tuple[str, ...]:
        return tuple(self.objectives | self.constraints)

    def distributions(self, recipe: Recipe, pinned: Collection[str], origin: str) -> dict[str, BaseDistribution]:
        """The range of each field that is not `pinned`. Its extremes are tried on the recipe, to fail early."""
        fields = recipe.flat()
        found = {}
        for name, parameter in self.parameters.items():
            for field in (name, *parameter.when):
                if field not in fields:
                    raise InputError(f"{origin}: {unknown('field', field, fields)}")
            if parameter.tied_to is not None:
                self._require_tie(name, fields, origin)
            if name in pinned or parameter.tied_to is not None:
                continue
            try:
                found[name] = parameter.distribution(fields[name])
            except ValueError as error:
                raise InputError(f"{origin}: parameters.{name}: {error}.") from None
            for value in extremes(found[name]):
                conditions = {field: own for field, own in parameter.when.items() if not isinstance(own, list)}
                recipe.replace(conditions | {name: value}, f"{origin}: parameters")
        for changes in self.enqueue:
            recipe.replace(changes, f"{origin}: enqueue")
        if not found:
            raise InputError(f"--set fixes every parameter of {origin}. Leave one to search, or use `raymotion train`.")
        return found

    def _require_tie(self, name: str, fields: Mapping[str, Any], origin: str) -> None:
        parameter = self.parameters[name]
        free = [other for other, own in self.parameters.items() if own.tied_to is None]
        if parameter.tied_to not in free:
            raise InputError(f"{origin}: parameters.{name}: {unknown('parameter', str(parameter.tied_to), free)}")
        values = fields[name], fields.get(str(parameter.tied_to))
        if parameter.relative and not all(is_number(own) and own for own in values):
            raise InputError(f"{origin}: parameters.{name}: a relative tie needs two numbers other than 0.")


def read_space(given: Path | Mapping[str, Any], recipe: Recipe) -> SearchSpace:
    """Read a search space for that recipe, from a file or from what one would hold."""
    path = given if isinstance(given, Path) else DICTIONARY
    content = read_yaml(given) if isinstance(given, Path) else _as_lists(given)
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a search space. It needs `parameters:` with a range for each field to search.")
    content = SPACE.upgraded(content, content.pop("version", 1), path, Context(recipe=recipe.flat()))
    return SearchSpace.parse(content, str(path))


def _as_lists(value: Any) -> Any:
    """Copy Python's containers as YAML would give them."""
    if isinstance(value, Mapping):
        return {key: _as_lists(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(map(_as_lists, value)) if isinstance(value, list | tuple | range) else value
