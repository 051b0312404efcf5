"""A lock made of plain files, for storage that has no locks.

A contender writes a file of its own and then lists the folder. Listings are strongly consistent, so of any two
contenders at least one sees the other. The holder keeps rewriting its file, and a file that has stopped lapses. Its
holder may only be out of reach, so whoever takes over leaves a mark, which the holder looks for before every write.
"""

import random
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from raymotion.errors import LeaseLostError, StorageError
from raymotion.limits import scaled

RENEW_SECONDS = 2.0
LAPSE_SECONDS = 20.0
REVOKED = ".revoked"
"""After a lease's name, the mark that it was taken over."""
LEASES = ".leases"
"""The folder that holds them, in the folder that they lock."""


class Folder(Protocol):
    def write(self, name: str, content: bytes) -> None: ...
    def remove(self, name: str) -> None: ...
    def times(self) -> dict[str, float]: ...


def is_held(folder: Folder) -> bool:
    """Tell whether some lease was renewed lately, by this machine's clock."""
    written = [at for name, at in folder.times().items() if not name.endswith(REVOKED)]
    return any(time.time() - at < scaled(LAPSE_SECONDS) for at in written)


def lost(folder: object) -> LeaseLostError:
    return LeaseLostError(
        f"Another process took over {folder} while this one was out of reach, so this one has stopped writing."
    )


@contextmanager
def renewed(folder: Folder, name: str) -> Iterator[None]:
    """Keep the lease `name` alive inside the block, and give it up afterwards."""
    released = threading.Event()

    def renew() -> None:
        while not released.wait(scaled(RENEW_SECONDS)):
            with suppress(StorageError, OSError):
                folder.write(name, b"")

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield
    finally:
        released.set()
        thread.join()
        with suppress(StorageError, OSError):
            folder.remove(name)


def acquire(folder: Folder, seconds: float) -> str | None:
    """A new lease's name. Gives up only after `seconds`, and on seeing another renewed, so that its holder lives."""
    began = time.monotonic()
    first_seen: dict[str, float] = {}
    while True:
        name = uuid.uuid4().hex
        folder.write(name, b"")
        listed = folder.times()
        now = listed.pop(name, None)
        others = {other: at for other, at in listed.items() if other.removesuffix(REVOKED) + REVOKED not in listed}
        if now is not None and not others and name + REVOKED not in listed:
            return name
        folder.remove(name)
        for lapsed in [other for other, written in others.items() if now and now - written > scaled(LAPSE_SECONDS)]:
            folder.write(lapsed + REVOKED, b"")
            folder.remove(lapsed)
        is_alive = any(written > first_seen.setdefault(other, written) for other, written in others.items())
        if is_alive and time.monotonic() - began >= seconds:
            return None
        # This pause also lets a write land that the former holder had already begun.
        time.sleep(random.SystemRandom().uniform(0.25, 0.5) * scaled(RENEW_SECONDS))
