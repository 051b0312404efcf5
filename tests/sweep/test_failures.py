import pytest

from raymotion.errors import DivergedError, RunError
from raymotion.search.search import FailureStreak


@pytest.mark.parametrize(
    ("errors", "after_a_success", "stops_at"),
    [
        ([DivergedError(f"It diverged in epoch {n}.") for n in range(9)], False, 4),
        ([DivergedError(f"It diverged in epoch {n}.") for n in range(9)], True, 8),
        ([RunError("The file is gone.")] * 9, True, 4),
        ([RunError("One cause."), RunError("Another.")] * 5, False, 8),
    ],
)
def test_trials_that_keep_failing_stop_the_sweep(errors, after_a_success, stops_at):
    streak = FailureStreak()
    if after_a_success:
        streak.end()
    for error in errors[:stops_at]:
        assert streak.verdict is None
        streak.add(error)
    assert streak.verdict.startswith(f"{stops_at} trials in a row failed")
