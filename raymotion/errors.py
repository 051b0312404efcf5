"""Errors that are shown to the user as one line, and how any other error becomes one."""

import difflib
import errno
import re
import sys
import traceback
from collections.abc import Iterable, Sequence

USER_PACKAGES: set[str] = set()
"""The top-level packages of the outside methods that this process has loaded."""


_CPP_TRACEBACK = re.compile(r"\n(?:Exception raised from|frame #0)")
_CUDA_FAULT = re.compile(r"CUDA (driver )?error|cuDNN error|CU(BLAS|DNN|SOLVER)_STATUS|Triton Error \[CUDA]")
_PEER_GONE = re.compile(r"[Cc]onnection (closed|reset) by (remote )?peer|ncclRemoteError|remote process exited")


class InputError(ValueError):
    """A mistake that the user can fix. The message names the cause and the fix."""


class InUseError(InputError):
    """Another process holds the run, sweep or study."""


class CodeChangedError(InputError):
    """The method's code is not the code that the work began with."""


class RunError(RuntimeError):
    """Valid work that could not be finished."""


class PausedError(RunError):
    """A signal has paused the work. Repeating the call resumes it."""

    exit_status = 143
    """As a shell reports the signal: 128 plus its number."""


class DivergedError(RunError):
    """A loss, gradient or prediction stopped being finite."""


class OutOfMemoryError(RunError):
    """The model or its batch does not fit."""


class MachineError(RunError):
    """A fault that says nothing about the recipe. The work can go on from its checkpoint, in a new process."""


class WorkerLostError(MachineError):
    """A worker's process or node went away."""

    stderr = ""
    """Quotes the end of the standard error of the workers that died, as its message does."""


class DeviceError(MachineError):
    """A CUDA error, after which the process cannot use its GPU again."""


class UnusableGpuError(InputError):
    """A GPU is there, but torch cannot run on it."""


class StorageError(RunError):
    """The storage is full or out of reach. That is no fault of the recipe, and the work can go on later."""


class LeaseLostError(StorageError):
    """Another process took over a folder while its holder was out of reach."""


STOPS_ALL_JOBS = (StorageError, UnusableGpuError, CodeChangedError)
"""Any other job would meet these too, so they fail none."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the likeliest correction."""
    options = list(choices)
    close = difflib.get_close_matches(str(name), options, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Choose from: {', '.join(options)}.")


def summary(error: BaseException) -> str:
    """One line that names an exception and its cause."""
    lines = _CPP_TRACEBACK.split(str(error))[0].strip().splitlines()
    if isinstance(error, InputError | RunError):
        return " ".join(lines)
    if _is_distributed(error):  # NCCL begins with its own source file, and ends with the cause.
        lines = [line.strip() for line in lines if line.strip() not in ("", "Last error:")]
        lines = [" ".join([line for line in lines[:-1] if re.match(r"nccl\w+:", line)] + lines[-1:])]
    return f"{type(error).__name__}: {lines[0]}" if lines else type(error).__name__


def is_exhaustion(error: Exception) -> bool:
    """Whether the disk or the memory ran out."""
    return is_full_disk(error) or _is_out_of_memory(error)


def unreadable(file: object, error: Exception, problem: str, fix: str) -> InputError | RunError:
    """Make the error for a file that could not be read. It has the `problem` only if the machine is not at fault."""
    if is_full_disk(error):
        return StorageError(f"The disk filled up while reading {file} ({summary(error)}). Free some space.")
    if _is_out_of_memory(error):
        return OutOfMemoryError(f"The memory ran out while reading {file} ({summary(error)}).")
    if isinstance(error, PermissionError):
        return InputError(f"{file} may not be read ({summary(error)}). Check its permissions.")
    return InputError(f"{file} {problem} ({summary(error)}). {fix}")


def is_full_disk(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _is_out_of_memory(error: Exception) -> bool:
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    return bool(re.search("out of memory|can't allocate memory|_ALLOC_FAILED", str(error)))


def user_frame(error: BaseException) -> str | None:
    """The innermost line of the traceback that belongs to the user's own code, if any does."""
    found = None
    for frame, line in traceback.walk_tb(error.__traceback__):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        file = frame.f_code.co_filename
        library = package in ("raymotion", *sys.stdlib_module_names) or re.search(r"(site|dist)-packages|^<", file)
        if package in USER_PACKAGES or (not library and file.endswith(".py")):
            found = f"{file}, line {line}, in {frame.f_code.co_name}"
    return found


def explained(error: Exception) -> InputError | RunError:
    """What stopped a job, as one line that can cross between processes. Its note holds the whole traceback."""
    result: InputError | RunError
    frame = user_frame(error)
    where = f" (at {frame})" if frame else ""
    if isinstance(error, InputError | RunError):
        result = error
    elif is_full_disk(error):
        result = StorageError(f"The disk is full ({error}). The previous checkpoint is intact.")
    elif _is_out_of_memory(error):
        result = OutOfMemoryError(
            f"Out of memory: {summary(error)[:200]}{where}. Lower batch_size or k, or use more workers."
        )
    elif _is_a(error, "AcceleratorError") or _CUDA_FAULT.search(str(error)):
        result = DeviceError(f"{summary(error)}{where}.")
    elif _PEER_GONE.search(str(error)):
        result = WorkerLostError(f"A worker stopped answering ({summary(error)[-160:]}).")
    elif _is_distributed(error):
        result = MachineError(f"The workers cannot communicate ({summary(error)[-400:]}).")
    else:
        result = RunError(f"{summary(error)}{where}.")
    if not traceback_of(result):
        result.add_note("".join(traceback.format_exception(error)))
    return result


def _is_distributed(error: BaseException) -> bool:
    return _is_a(error, "DistError") or bool(re.search("/gloo/|NCCL error", str(error)))


def _is_a(error: BaseException, name: str) -> bool:
    return any(kind.__name__ == name for kind in type(error).__mro__)  # By name, to import no torch.


def traceback_of(error: InputError | RunError) -> str:
    return "\n".join(getattr(error, "__notes__", ()))


def listed(names: Sequence[str], shown: int = 4) -> str:
    """Join the first few names for a message, and count the rest."""
    rest = f" and {len(names) - shown} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + rest
