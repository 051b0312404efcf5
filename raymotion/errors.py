"""Errors that are shown to the user as a message, without a traceback."""

import difflib
import errno
import re
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake that the user can fix. The message names the cause and the fix."""


class InUseError(InputError):
    """Another process holds the run, sweep or study."""


class RunError(RuntimeError):
    """Valid work that could not be finished."""


class DivergedError(RunError):
    """A loss, gradient or prediction stopped being finite."""


class WorkerLostError(RunError):
    """A worker's process or node went away. The work can go on from its checkpoint."""


class StorageError(RunError):
    """The storage is full or out of reach. That is no fault of the recipe, and the work can go on later."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the likeliest correction."""
    options = list(choices)
    close = difflib.get_close_matches(str(name), options, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Choose from: {', '.join(options)}.")


def summary(error: BaseException) -> str:
    """One line that names an exception and its cause."""
    lines = str(error).strip().splitlines()
    if isinstance(error, InputError | RunError):
        return " ".join(lines)
    return f"{type(error).__name__}: {lines[0]}" if lines else type(error).__name__


def is_exhaustion(error: Exception) -> bool:
    """Whether the disk or the memory ran out."""
    return _is_full_disk(error) or _is_out_of_memory(error)


def _is_full_disk(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or bool(re.search("out of memory|can't allocate memory", str(error)))


def explained(error: Exception) -> InputError | RunError:
    """What stopped a job, as an error that can cross between processes and be shown."""
    if isinstance(error, InputError | RunError):
        return error
    if _is_full_disk(error):
        return StorageError(f"The disk is full ({error}). The previous checkpoint is intact.")
    if _is_out_of_memory(error):
        return RunError(f"Out of memory ({summary(error)[:200]}). Lower batch_size or k, or use more workers.")
    return RunError(summary(error))
