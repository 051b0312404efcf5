"""The compute options, which every command that trains shares. The command line reads this, so it imports no torch."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

from raymotion.errors import InputError
from raymotion.limits import MOST_WORKERS, require_at_most

if TYPE_CHECKING:
    from raymotion.execution.executor import Executor

WITHOUT_RAY = "none"

R = TypeVar("R")


def _option(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Compute:
    """Where jobs run, and what each takes."""

    workers: int = _option(1, "Workers that train one model together.")
    gpus_per_worker: float | None = _option(None, "0, 1 or a fraction. By default, as many share a GPU as fit.")
    cpus_per_worker: int = _option(1, "CPUs, and so threads, for each Ray worker.")
    concurrent: int | None = _option(None, "The most models in training at once. The default is all that fit.")
    address: str | None = _option(None, "A running Ray cluster: auto, or HOST:PORT. `none` runs without Ray, to debug.")
    verbose: bool = _option(False, "Show the workers' own output, and Ray Tune's table of trials.")
    executor: "Executor | None" = None
    """Runs the jobs in place of the one that the other options choose, as in a simulation."""

    def __post_init__(self) -> None:
        counts = {"--workers": self.workers, "--cpus-per-worker": self.cpus_per_worker, "--concurrent": self.concurrent}
        for flag, value in counts.items():
            if value is not None and value < 1:
                raise InputError(f"{flag} must be at least 1, not {value}.")
            require_at_most(flag, value, MOST_WORKERS)
        gpus = self.gpus_per_worker
        if gpus is not None and not (gpus == 0 or 0.01 <= gpus <= 1):
            raise InputError(
                f"--gpus-per-worker must be 0, or from 0.01 to 1, not {gpus:g}. A worker drives one GPU: use "
                "--workers for more."
            )
        if gpus and gpus < 1 and self.workers > 1:
            raise InputError("NCCL needs a whole GPU for each worker. Use --gpus-per-worker 1, or --workers 1.")
        if self.is_without_ray and self.workers > 1:
            raise InputError(f"--workers {self.workers} needs Ray. Leave out --address {WITHOUT_RAY}.")

    @property
    def cluster_address(self) -> str | None:
        """The Ray to join. None if the jobs run on this machine."""
        return None if self._address in (None, "local", WITHOUT_RAY) else self._address

    @property
    def is_without_ray(self) -> bool:
        return self._address == WITHOUT_RAY

    @property
    def _address(self) -> str | None:
        # Ray jobs get theirs from the environment.
        return self.address or os.environ.get("RAY_ADDRESS") or os.environ.get("RAYMOTION_ADDRESS") or None


def with_compute_options(function: Callable[..., R]) -> Callable[..., R]:
    """Give a function a keyword for each field of `Compute`, in place of its parameter `compute`."""

    @wraps(function)
    def wrapper(*arguments: Any, **options: Any) -> R:
        given = {each.name: options.pop(each.name) for each in fields(Compute) if each.name in options}
        return function(*arguments, compute=Compute(**given), **options)

    return spliced(wrapper, {each.name: (each.type, each.default) for each in fields(Compute)})


def spliced(function: Callable[..., R], keywords: Mapping[str, tuple[Any, Any]]) -> Callable[..., R]:
    """Show `keywords`, with their types and defaults, where the function's signature has `compute`."""
    signature = inspect.signature(function)
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(name, keyword, annotation=own, default=value) for name, (own, value) in keywords.items()]
    parameters = [new for old in signature.parameters.values() for new in (added if old.name == "compute" else [old])]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    function.__annotations__ = {each.name: each.annotation for each in parameters}
    return function
