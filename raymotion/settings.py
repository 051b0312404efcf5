"""Typed, immutable settings, addressed by dotted field names."""

import json
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from raymotion.errors import InputError, unknown


class Settings(BaseModel):
    """An immutable pydantic model, for a group of hyperparameters. A field's docstring describes it.

    Example:
        >>> recipe.replace({"weights.limb": 800}).flat()
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @classmethod
    def parse(cls, values: object, origin: str) -> Self:
        """Validate `values`. A problem becomes an InputError that names `origin` and the field."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
        field = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            fix = f" Choose from: {', '.join(cls.model_fields)}." if len(problem["loc"]) == 1 else " Remove it."
            raise InputError(f"{origin}: unknown field '{field}'.{fix}")
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        given = "" if isinstance(problem["input"], Mapping) else f" (got {problem['input']!r:.60})"
        raise InputError(f"{origin}: {field + ': ' if field else ''}{message}{given}.")

    def flat(self) -> dict[str, Any]:
        """Every field by its dotted name, as JSON values."""
        return flatten(self.model_dump(mode="json"))

    @classmethod
    def field_defaults(cls) -> dict[str, Any]:
        """What each field is in stored settings that lack it."""
        return cls.model_construct().flat()

    def meanings(self) -> dict[str, str]:
        """Each dotted field's docstring, from the nearest class that gives it one."""
        found: dict[str, str] = {}
        for name, value in self:
            if isinstance(value, Settings):
                found |= {f"{name}.{inner}": text for inner, text in value.meanings().items()}
            else:
                fields = (base.model_fields.get(name) for base in type(self).mro() if issubclass(base, Settings))
                found[name] = next((field.description for field in fields if field and field.description), "")
        return {name: found[name] for name in self.flat() if name in found}

    def replace(self, changes: Mapping[str, Any], origin: str = "--set") -> Self:
        """A validated copy with the dotted fields in `changes` replaced."""
        known = self.flat()
        values = self.model_dump(mode="json")
        for name, value in flatten(changes).items():
            if name not in known:
                raise InputError(f"{origin}: {unknown('field', name, known)}")
            *groups, field = name.split(".")
            holder = values
            for group in groups:
                holder = holder[group]
            holder[field] = value
        return self.parse(values, origin)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def unflatten(flat: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for name, value in flat.items():
        *groups, field = name.split(".")
        holder = nested
        for group in groups:
            holder = holder.setdefault(group, {})
        holder[field] = value
    return nested


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{name}."))
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def changed_fields(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in after.items() if before.get(name, value) != value}


def assignments(changes: Mapping[str, Any]) -> list[str]:
    """Write each change as `--set` takes it."""
    return [f"{name}={_as_typed(value)}" for name, value in changes.items()]


def _as_typed(value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, separators=(",", ":"))
