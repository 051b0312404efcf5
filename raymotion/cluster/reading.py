"""Parse the files of a large dataset side by side, with Ray Data."""

import pickle
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from raymotion.data.readers.request import one_by_one
from raymotion.errors import InputError

PARALLEL_FROM_BYTES = 1 << 30
"""Below this, starting Ray takes longer than it saves."""


def parse_files(parse: Callable[[Path], Any], files: Sequence[Path]) -> list[Any]:
    if len(files) < 2 or sum(file.stat().st_size for file in files) < PARALLEL_FROM_BYTES:
        return one_by_one(parse, files)

    import ray.data

    from raymotion.cluster.resources import Compute
    from raymotion.cluster.session import ray_session

    results: list[Any] = [None] * len(files)
    # The files are on this machine, so its own cores read them even where a cluster is at hand.
    with ray_session(Compute(gpus_per_worker=0, address="local"), None):
        rows = ray.data.from_items([{"index": index, "file": str(file)} for index, file in enumerate(files)])
        for row in rows.map(partial(_parse_row, parse)).iter_rows():
            results[row["index"]] = pickle.loads(row["result"])  # Made a moment ago by _parse_row.
    for result in results:
        if isinstance(result, InputError):
            raise result
    return results


def _parse_row(parse: Callable[[Path], Any], row: dict[str, Any]) -> dict[str, Any]:
    try:
        result = parse(Path(row["file"]))
    except InputError as error:
        result = error
    return {"index": row["index"], "result": pickle.dumps(result)}
