"""Steps for the formats that hold arrays: a corpus and a checkpoint."""

import logging
from pathlib import Path
from typing import Any

from raymotion.storage.migrations import Body, Context

PARQUET_FRAMES = "frames.parquet"

logger = logging.getLogger(__name__)


def corpus_2(body: Body, context: Context) -> None:
    body["read_frames"] = _parquet_column


def _parquet_column(folder: Path, name: str, joints: int, size: int) -> Any:
    """Read a batch at a time, because decoding a whole column at once takes several times its size."""
    import numpy as np
    import pyarrow.parquet as pq

    with pq.ParquetFile(folder / PARQUET_FRAMES) as file:
        frames = np.empty((file.metadata.num_rows, joints, size), dtype=np.float32)
        start = 0
        for batch in file.iter_batches(columns=[name]):
            frames[start : start + len(batch)] = batch.column(0).flatten().to_numpy().reshape(-1, joints, size)
            start += len(batch)
    return frames


def checkpoint_3(body: Body, context: Context) -> None:
    """Describe the optimiser's moments as a `state_dict`."""
    tensors = context.tensors
    if body.pop("is_compressed", False):
        logger.warning("This checkpoint was compressed with loss, so training does not go on exactly as it would have.")
        _decompress(tensors)
    state: dict[int, list[Any]] = {}
    for key in [key for key in tensors if key.startswith("optimiser/")]:
        _, index, moment = key.split("/")
        tensors[f"packed/{key}"] = tensors.pop(key)
        state.setdefault(int(index), []).append([moment, {"tensor": key}])
    by_parameter = {"dict": [[index, {"dict": moments}] for index, moments in state.items()]}
    body["optimiser"] = {"dict": [["state", by_parameter]] if state else []}
    body.setdefault("steps", 0)
    body.setdefault("terms", [])


def _decompress(tensors: dict[str, Any]) -> None:
    """Expand 8-bit weights, and Adam's second moment from its row and column means. The first moment starts at zero."""
    for key in [key for key in tensors if key.endswith(("#int8", "#rows"))]:
        name, _, part = key.rpartition("#")
        tensor = tensors.pop(key)
        if part == "int8":
            tensors[name] = tensor * tensors.pop(f"{name}#scale")
        else:
            tensors[name] = tensor / tensor.mean(-2, keepdim=True).clamp_min(1e-38) * tensors.pop(f"{name}#columns")
            tensors[name.removesuffix("_sq")] = tensors[name].new_zeros(tensors[name].shape)
