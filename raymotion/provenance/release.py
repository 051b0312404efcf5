"""Which release of raymotion runs, and which git commit a file is from."""

import hashlib
import subprocess
from functools import cache
from pathlib import Path

from raymotion.version import __version__

_PACKAGE = Path(__file__).parents[1]


@cache
def release() -> str:
    """Name what an upgrade changes and an edit does not.

    That is the version, with the last upstream commit of a checkout or the file list of an installed wheel.
    """
    if _is_tracked(_PACKAGE / "version.py"):
        commit = _git(_PACKAGE, "merge-base", "HEAD", "origin/HEAD") or _git(_PACKAGE, "rev-parse", "HEAD")
        return f"{__version__}+{commit[:12]}"
    record = _PACKAGE.parent / f"raymotion-{__version__}.dist-info" / "RECORD"
    if record.is_file():
        sources = [line for line in record.read_bytes().splitlines() if b".py," in line]
        return f"{__version__}+{hashlib.sha256(b''.join(sources)).hexdigest()[:12]}"
    return __version__


def commit_of(file: Path) -> str:
    """Give the commit of the repository that tracks `file`, with `-dirty` if it has edits. Empty without one."""
    if not _is_tracked(file):
        return ""
    commit = _git(file.parent, "rev-parse", "--verify", "HEAD")
    edits = _git(file.parent, "status", "--porcelain", "--untracked-files=no")
    return f"{commit}-dirty" if commit and edits else commit


def _is_tracked(file: Path) -> bool:
    return bool(_git(file.parent, "--literal-pathspecs", "ls-files", "--", file.name))


def _git(folder: Path, *arguments: str) -> str:
    """Give what git prints, or nothing if it fails or is not installed."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    try:
        finished = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return finished.stdout.strip()
