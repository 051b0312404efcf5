"""A lock made of plain files, for storage that has no locks.

A contender writes a file of its own and then lists the folder. Listings are strongly consistent, so of any two
contenders at least one sees the other. The holder keeps rewriting its file, and a file that has stopped lapses.
"""

import random
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from raymotion.errors import StorageError
from raymotion.storage.folder import Folder

RENEW_SECONDS, LAPSE_SECONDS = 2.0, 20.0


@contextmanager
def leased(folder: Folder, seconds: float) -> Iterator[bool]:
    name = _acquire(folder, seconds)
    if name is None:
        yield False
        return
    released = threading.Event()

    def renew() -> None:
        while not released.wait(RENEW_SECONDS):
            with suppress(StorageError):
                folder.write(name, b"")

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield True
    finally:
        released.set()
        thread.join()
        with suppress(StorageError):
            folder.remove(name)


def _acquire(folder: Folder, seconds: float) -> str | None:
    """Give up only after `seconds`, and on seeing another file renewed, which shows that its holder lives."""
    began, first_seen = time.monotonic(), dict[str, float]()
    while True:
        name = uuid.uuid4().hex
        folder.write(name, b"")
        others = folder.times()
        now = others.pop(name)
        for lapsed in [other for other, written in others.items() if now - written > LAPSE_SECONDS]:
            folder.remove(lapsed)
            del others[lapsed]
        if not others:
            return name
        folder.remove(name)
        renewed = any(written > first_seen.setdefault(other, written) for other, written in others.items())
        if renewed and time.monotonic() - began >= seconds:
            return None
        time.sleep(random.SystemRandom().uniform(0.1, 0.5) * RENEW_SECONDS)
