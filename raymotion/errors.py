"""Errors that are shown to the user as a message, without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake that the user can mend. The message names the cause and the fix."""


class RunError(RuntimeError):
    """Valid work that could not be finished."""


class DivergedError(RunError):
    """A loss, gradient or prediction stopped being finite."""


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
