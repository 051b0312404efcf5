"""What a check of a cluster file can find."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple


class Finding(NamedTuple):
    text: str
    fatal: bool


def mistake(text: str) -> Finding:
    return Finding(text, fatal=True)


def risk(text: str) -> Finding:
    return Finding(text, fatal=False)


def misspelt(place: str, given: Iterable[str], known: Collection[str]) -> Iterator[Finding]:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            yield mistake(f"{place}: unknown '{name}'. " + (f"Did you mean '{close[0]}'?" if close else "Remove it."))
