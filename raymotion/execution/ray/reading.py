"""Parse the files of a large dataset side by side, with Ray Data."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from raymotion.datasets.readers.request import one_by_one
from raymotion.errors import InputError

PARALLEL_FROM_BYTES = 1 << 30
"""Below this, starting Ray takes longer than it saves."""


def parse_files(parse: Callable[[Path], Any], files: Sequence[Path]) -> Iterator[Any]:
    if len(files) < 2 or sum(file.stat().st_size for file in files) < PARALLEL_FROM_BYTES:
        yield from one_by_one(parse, files)
        return

    import ray.data

    from raymotion.execution.options import Compute
    from raymotion.execution.ray.session import ray_session

    early: dict[int, Any] = {}
    # The files are on this machine, so its own cores read them even where a cluster is at hand.
    with ray_session(Compute(gpus_per_worker=0, address="local"), None):
        paths = ray.data.from_items([{"index": index, "file": str(file)} for index, file in enumerate(files)])
        rows = iter(paths.map(partial(_parse_row, parse)).iter_rows())
        for index in range(len(files)):
            while index not in early:
                row = next(rows)
                early[row["index"]] = row["result"]
            result = pickle.loads(early.pop(index))  # Made a moment ago by _parse_row.
            if isinstance(result, InputError):
                raise result
            yield result


def _parse_row(parse: Callable[[Path], Any], row: dict[str, Any]) -> dict[str, Any]:
    try:
        result = parse(Path(row["file"]))
    except InputError as error:
        result = error
    return {"index": row["index"], "result": pickle.dumps(result)}
