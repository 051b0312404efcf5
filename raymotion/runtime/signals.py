"""Pause the work on SIGTERM, which Slurm and Kubernetes send, and on SIGHUP, which a lost terminal sends."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from raymotion.errors import PausedError

PAUSING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

_received: list[signal.Signals] = []
_TERMINALS = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]
"""Noted now, because a terminal that has hung up no longer says that it is one."""


def pausing_on_signals() -> AbstractContextManager[None]:
    """Note the signals inside the block, for `raise_if_signalled`."""
    return _handled_by(_note)


def exiting_on_signals() -> AbstractContextManager[None]:
    """Raise SystemExit for a signal inside the block, so that clean-up code runs."""
    return _handled_by(lambda number, _: sys.exit(128 + number))


@contextmanager
def _handled_by(handler: Callable[[int, object], None]) -> Iterator[None]:
    """Handle the signals that would kill the process. One that is handled or ignored already stays so."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in PAUSING if is_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if taken:
            _received.clear()


def is_signalled() -> bool:
    return bool(_received)


def raise_if_signalled() -> None:
    if _received:
        error = PausedError(f"Paused by {_received[0].name}, with the work saved. Repeat the command to resume it.")
        error.exit_status = 128 + _received[0]
        raise error


@contextmanager
def children_shielded() -> Iterator[None]:
    """Let the processes that start inside the block, and theirs, never see these signals.

    Slurm signals every process of a job at once, and a worker that died could not save its checkpoint.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, PAUSING)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _note(number: int, _: object) -> None:
    _received.append(signal.Signals(number))
    if number != signal.SIGTERM:
        # Printing to the lost terminal would raise, in the middle of saving.
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            for descriptor in _TERMINALS:
                os.dup2(nowhere.fileno(), descriptor)
