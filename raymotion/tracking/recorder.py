"""Write to MLflow in order from a background thread, so that training never waits for it."""

import queue
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mlflow.exceptions import MlflowException, RestException

from raymotion.errors import summary
from raymotion.storage.workspace import Workspace
from raymotion.tracking.tracker import TrackedRun, Tracker

PATIENCE_SECONDS = 30.0
"""How long a command that has finished waits for a server that is down."""
LONGEST_PAUSE_SECONDS = 5.0


class Recorder:
    def __init__(self, workspace: Workspace, experiment: str, say: Callable[[str], None]) -> None:
        self._say = say
        self._queue: queue.SimpleQueue[Callable[[Tracker], object] | None] = queue.SimpleQueue()
        self._give_up_at: float | None = None
        self._thread = threading.Thread(target=self._work, args=(workspace, experiment), daemon=True)
        self._thread.start()

    def later(self, write: Callable[[Tracker], object]) -> None:
        if self._thread.is_alive():
            self._queue.put(write)

    @contextmanager
    def ending(self, run: Callable[[], TrackedRun]) -> Iterator[None]:
        """End the run with the status that the block's exit calls for."""
        try:
            yield
        except Exception as error:
            tags = {"error": summary(error)}
            self.later(lambda _: run().end("FAILED", tags))
            raise
        except BaseException:
            self.later(lambda _: run().end("KILLED"))
            raise
        self.later(lambda _: run().end("FINISHED"))

    def close(self, patience: float) -> None:
        self._give_up_at = time.monotonic() + patience
        self._queue.put(None)
        self._thread.join()

    def _work(self, workspace: Workspace, experiment: str) -> None:
        try:
            tracker = Tracker(workspace, experiment, self._persist)
            while write := self._queue.get():
                write(tracker)
        except Exception as error:  # Whatever is wrong with the records, the training is worth more.
            self._say(f"MLflow's records are incomplete ({summary(error)[:300]}). Repeating the command adds the rest.")

    def _persist(self, call: Callable[[], Any]) -> Any:
        """Repeat `call` for as long as the server is down."""
        pause = 0.0
        while True:
            try:
                result = call()
            except (MlflowException, OSError) as error:
                if not _is_outage(error) or (self._give_up_at and time.monotonic() > self._give_up_at):
                    raise
                if not pause:
                    self._say("MLflow does not answer. The work goes on, and its records will catch up.")
                time.sleep(pause := min(LONGEST_PAUSE_SECONDS, 0.25 + 1.5 * pause))
            else:
                if pause:
                    self._say("MLflow answers again.")
                return result


def _is_outage(error: Exception) -> bool:
    if isinstance(error, RestException):
        return bool(error.error_code == "TEMPORARILY_UNAVAILABLE")
    signs = r"failed with (timeout )?exception|error code (429|5\d\d)|Max retries|OperationalError"
    return bool(re.search(signs, str(error)))


@contextmanager
def recording(workspace: Workspace, experiment: str, say: Callable[[str], None]) -> Iterator[Recorder]:
    recorder, patience = Recorder(workspace, experiment, say), 0.0
    try:
        yield recorder
        patience = PATIENCE_SECONDS
    finally:
        recorder.close(patience)
