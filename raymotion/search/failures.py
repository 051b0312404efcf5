"""When a sweep's trials have failed so often that it should stop."""

import re

from raymotion.errors import DivergedError, InputError, OutOfMemoryError, RunError

SAME_FAILURES = 4
ANY_FAILURES = 8


class FailureStreak:
    """The errors since the last success. Failures end first, so a trial that still runs may yet end the streak."""

    def __init__(self) -> None:
        self._errors: list[InputError | RunError] = []
        self._any_succeeded = False

    def add(self, error: InputError | RunError) -> None:
        self._errors.append(error)

    def end(self) -> None:
        self._errors = []
        self._any_succeeded = True

    @property
    def verdict(self) -> str | None:
        """Why no further trial should start."""
        last = self._errors[-SAME_FAILURES:]
        is_same = len(last) == SAME_FAILURES and len({re.sub(r"[\d.]+", "", str(error)) for error in last}) == 1
        # Once some values have worked, these errors only mark a bad region, which the sampler learns to avoid.
        is_region = is_same and isinstance(last[0], DivergedError | OutOfMemoryError | InputError)
        if is_same and not (self._any_succeeded and is_region):
            return f"{SAME_FAILURES} trials in a row failed with the same error, so the sweep stopped: {last[0]}"
        if len(self._errors) >= ANY_FAILURES:
            return f"{len(self._errors)} trials in a row failed, so the sweep stopped. The last error: {last[-1]}"
        return None
