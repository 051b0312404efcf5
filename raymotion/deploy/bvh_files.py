"""Save one BVH file for each future."""

import re
from collections.abc import Iterable
from pathlib import Path

from raymotion.datasets.recordings import RiggedTake
from raymotion.deploy.bvh_text import bvh_text
from raymotion.errors import InputError
from raymotion.storage.outputs import staged


def save_takes(takes: Iterable[RiggedTake], count: int, out: Path, history: Path) -> list[Path]:
    """Write a single take to `out`, and several to numbered files beside it. The file of the `history` stays."""
    digits = max(2, len(str(count - 1)))
    files = [out.with_stem(f"{out.stem}_{number:0{digits}d}") for number in range(count)] if count > 1 else [out]
    if any(file.exists() and file.samefile(history) for file in files):
        raise InputError(f"{history} is the input, and a future would be written over it. Give --out another name.")
    pattern = re.compile(rf"{re.escape(out.stem)}_\d+{re.escape(out.suffix)}")
    earlier = [file for file in out.parent.glob("*") if count > 1 and pattern.fullmatch(file.name) and file.is_file()]
    with staged(out.parent) as staging:
        staging.outdated.extend(file.name for file in earlier if not file.samefile(history))
        for file, take in zip(files, takes, strict=True):
            (staging.path / file.name).write_text(bvh_text(take), encoding="utf-8")
    return files
