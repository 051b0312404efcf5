"""Save one BVH file for each future."""

import re
from collections.abc import Iterable
from pathlib import Path

from raymotion.datasets.recordings import RiggedTake
from raymotion.deployment.bvh_text import bvh_text
from raymotion.files import atomic
from raymotion.storage.ledger import staged


def save_takes(takes: Iterable[RiggedTake], count: int, out: Path) -> list[Path]:
    """Write a single take to `out`, and several to numbered files beside it, which replace only files of ours."""
    if count == 1:
        with atomic(out) as scratch:
            scratch.write_text(bvh_text(next(iter(takes))), encoding="utf-8")
        return [out]
    digits = max(2, len(str(count - 1)))
    names = [f"{out.stem}_{number:0{digits}d}{out.suffix}" for number in range(count)]
    pattern = re.compile(rf"{re.escape(out.stem)}_\d+{re.escape(out.suffix)}")
    earlier = [file.name for file in out.parent.glob("*") if pattern.fullmatch(file.name)]
    with staged(out.parent, earlier, lambda _: ()) as folder:
        for name, take in zip(names, takes, strict=True):
            (folder / name).write_text(bvh_text(take), encoding="utf-8")
    return [out.with_name(name) for name in names]
