"""Build an untrained method from its recipe, and refuse one that cannot work on the data."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch import nn
from torch.nn.modules.module import register_module_parameter_registration_hook
from torch.nn.parameter import is_lazy

from raymotion.data.corpus import MotionSpec
from raymotion.errors import InputError, is_exhaustion
from raymotion.limits import LARGEST_SIZE, MOST_LAYERS, MOST_PARAMETERS, MOST_STEPS, require_at_most, require_memory
from raymotion.methods.base import Method
from raymotion.methods.recipe import Recipe, Schedule
from raymotion.methods.registry import method_class
from raymotion.runtime.precision import keep_out_of_float16
from raymotion.runtime.seeds import seeded

_NEED_POSITIONS = ("neighbour_chance", "weights.pose_pull")
_LENGTHS = ("epochs", "samples_per_epoch", "batch_size", "accumulate")


def build_method(name: str, recipe: Recipe, spec: MotionSpec, seed: int) -> Method[Any]:
    kind = method_class(name)
    if not (spec.rooted or kind.handles_2d):
        raise InputError(f"'{name}' needs 3D positions, and this data has 2D joints. Use lcp-vae, dlow or a baseline.")
    if recipe.diversity_range and not kind.handles_diversity_range:
        raise InputError(
            f"'{name}' cannot be trained for a diversity_range. Leave that out, or use anchors, gsps, dlow or divsamp. "
            "A method of your own opts in with handles_diversity_range."
        )
    _require_sizes(name, recipe, spec)
    with seeded(seed), _limited_size(name):
        method = kind(recipe, spec).eval()
    keep_out_of_float16(method)
    require_independent_samples(name, method)
    if recipe.canonical_heading and (method.uses_rotations or not spec.has_heading):
        raise InputError("canonical_heading needs 3D positions with both hips or both shoulders. Set it to false.")
    in_3d = [name for name, value in recipe.flat().items() if value and name.endswith(_NEED_POSITIONS)]
    if in_3d and (method.uses_rotations or not spec.rooted):
        raise InputError(f"{in_3d[0]} needs 3D positions, not 2D joints or quaternions. Set it to 0.")
    return method


def require_independent_samples(name: str, method: Method[Any]) -> None:
    if method.recipe.draws and not method.independent_samples:
        raise InputError(f"'{name}' does not draw independent samples, so k-means cannot reduce them. Leave out draws.")


def _require_sizes(name: str, recipe: Recipe, spec: MotionSpec) -> None:
    """Refuse schedules, batches and sizes that could never run. An outside method's own numbers may mean anything."""
    fields = recipe.flat()
    for field, value in fields.items():
        stage, _, last = field.rpartition(".")
        prefix = field.removesuffix(last)
        if last == "batch_size" and f"{prefix}samples_per_epoch" in fields:
            schedule = Schedule(**{each: fields[prefix + each] for each in _LENGTHS})
            require_at_most(
                f"The number of {stage or name}'s batches,", schedule.steps * schedule.accumulate, MOST_STEPS
            )
            futures = fields.get(f"{prefix}k")
            size = 4 * value * (futures if isinstance(futures, int) else 1) * spec.window * spec.pose_size
            require_memory(
                min(size * schedule.accumulate, 1 << 80), "One step's poses", "Lower batch_size, accumulate or k."
            )
        sizes = value if isinstance(value, list) else [value]
        if (
            ":" not in name
            and last not in _LENGTHS
            and any(type(size) is int and size > LARGEST_SIZE for size in sizes)
        ):
            raise InputError(
                f"{field}={value} is above the limit of {LARGEST_SIZE:,} for a size. A model may have at most "
                f"{MOST_PARAMETERS:,} parameters."
            )


@contextmanager
def _limited_size(name: str) -> Iterator[None]:
    """Refuse a model as soon as its parameters pass the limit, before their memory is filled."""
    too_large = InputError(
        f"'{name}' with this recipe does not fit in memory, or has over {MOST_PARAMETERS:,} parameters or "
        f"{MOST_LAYERS:,} tensors of them. Lower its width or its other sizes."
    )
    builder = threading.get_ident()
    sizes = {}

    def count(module: nn.Module, field: str, parameter: nn.Parameter | None) -> None:
        if parameter is not None and not is_lazy(parameter) and threading.get_ident() == builder:
            sizes[id(module), field] = parameter.numel()
            if len(sizes) > MOST_LAYERS or sum(sizes.values()) > MOST_PARAMETERS:
                raise too_large

    try:
        with register_module_parameter_registration_hook(count):
            yield
    except (RuntimeError, MemoryError, TypeError) as error:
        if is_exhaustion(error) or "overflow" in str(error).lower():
            raise too_large from None
        raise
