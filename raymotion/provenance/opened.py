"""Notice the files that a researcher's own code opens, such as a YAML file of settings beside it."""

import os
import sys
import sysconfig
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from raymotion.errors import USER_PACKAGES

SETTINGS_SUFFIXES = (".yaml", ".yml", ".json", ".toml", ".ini", ".cfg", ".gin")
_STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), "<")
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", *_STANDARD_LIBRARY)


@dataclass
class Opened:
    """A file that was read."""

    stamp: tuple[int, int] | None
    """Its time and size at the last reading."""
    readers: set[str] = field(default_factory=set)
    """The modules whose code was running."""
    is_direct: bool = False
    """That code opened it itself, and not through a library, which may read caches of its own."""
    on_import: bool = False


_opened: dict[str, Opened] = {}
_written: set[str] = set()


def opened_by(modules: Collection[str]) -> dict[Path, Opened]:
    """List the files that these modules have read. One that they also wrote is their own log or cache."""
    files = _opened.copy().items()
    return {Path(path): own for path, own in files if path not in _written and not own.readers.isdisjoint(modules)}


def stamp_of(path: str | Path) -> tuple[int, int] | None:
    try:
        facts = Path(path).stat()
    except (OSError, ValueError):
        return None
    return facts.st_mtime_ns, facts.st_size


def watch() -> None:
    """Begin to notice. This has to come before a method's module is imported, since that may read a file already."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
        path = os.fsdecode(arguments[0])
        if not path.endswith((".py", ".pyc")):
            _note(path, is_write=bool(arguments[2] & (os.O_WRONLY | os.O_RDWR)), frame=sys._getframe().f_back)
    elif event == "exec" and getattr(arguments[0], "co_name", "") == "<module>":  # It may have a computed name.
        _note(arguments[0].co_filename, is_write=False, frame=sys._getframe().f_back)


def _note(path: str, is_write: bool, frame: FrameType | None) -> None:
    if path.startswith(_SYSTEM) or (_is_installed(path) and not any(f"/{name}/" in path for name in USER_PACKAGES)):
        return
    readers = set()
    is_direct = True
    on_import = False
    while frame:
        module = str(frame.f_globals.get("__name__"))
        package = module.partition(".")[0]
        file = frame.f_code.co_filename
        if package == "raymotion":
            break
        if package in USER_PACKAGES or not (_is_installed(file) or file.startswith(_STANDARD_LIBRARY)):
            readers.add(module)
            on_import |= frame.f_code.co_name == "<module>" and module != "__main__"
        elif not readers and frame.f_code.co_name == "<module>":  # A library that is being imported.
            return
        elif not readers and _is_installed(file):
            is_direct = False
        frame = frame.f_back
    if frame is None and not path.endswith(SETTINGS_SUFFIXES):  # A script does more than define its method.
        readers.discard("__main__")
    if readers:
        path = os.path.realpath(path)
        if is_write:
            _written.add(path)
        elif stamp := stamp_of(path):
            own = _opened.setdefault(path, Opened(stamp))
            own.stamp = stamp
            own.readers |= readers
            own.is_direct |= is_direct
            own.on_import |= on_import


def _is_installed(file: str) -> bool:
    return "site-packages" in file or "dist-packages" in file
