"""Small functions that `torch.compile` fuses into one pass over memory, when a trainer asks for it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import torch

from raymotion.errors import summary
from raymotion.runtime.compat import TORCH_COMPILE_ERROR, private

P = ParamSpec("P")
T = TypeVar("T")


@dataclass
class Fusion:
    """One trainer's use of the compiler. After a failure, its functions run as they are written."""

    wanted: bool
    used: bool = False
    failure: str | None = None

    @property
    def compiled(self) -> bool:
        return self.used and self.failure is None

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Fusion | None] = ContextVar("fusion", default=None)


def current_fusion() -> Fusion | None:
    """Give the active fusion, or None if fusable functions are not being compiled."""
    fusion = _CURRENT.get()
    return fusion if fusion and fusion.wanted and fusion.failure is None else None


def fusable(function: Callable[P, T]) -> Callable[P, T]:
    """Let torch.compile fuse `function` within `Fusion.active`. It must draw no noise and change no input.

    Pass it swept values as tensors, and detach views where they need no gradient. Otherwise each compiles anew.
    """

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        fusion = None if torch.compiler.is_compiling() else current_fusion()
        if fusion is None:
            return function(*args, **kwargs)
        try:
            result = _compiled(function)(*args, **kwargs)
        except (private(TORCH_COMPILE_ERROR), OSError) as error:
            fusion.failure = summary(error)
            return function(*args, **kwargs)
        fusion.used = True
        return result

    return call


@cache
def _compiled(function: Callable[..., T]) -> Callable[..., Any]:
    # By default every trial would start a pool of compiler processes, on cores that other trials have.
    os.environ.setdefault("TORCHINDUCTOR_COMPILE_THREADS", "1")
    # With sizes left open, trials that differ in width or K share the compiled code, which torch keeps on disk.
    return torch.compile(function, dynamic=True)
