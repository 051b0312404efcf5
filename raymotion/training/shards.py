"""Share the window index among workers with Ray Data. Only index rows travel, never frames."""

from dataclasses import asdict

import numpy as np
import pyarrow as pa
import ray.data
from ray.data import DataIterator, Dataset

from raymotion.data.windows import Windows


def shard_windows(windows: Windows, workers: int) -> list[Dataset]:
    """Disjoint shards that cover `windows`.

    Rows are dealt out in turn, so that every worker gets the same mix of takes. Ray Train's own equal split would drop
    the remainder, and give a resumed worker other rows.
    """
    blocks = [pa.table(asdict(windows[np.arange(rank, len(windows), workers)])) for rank in range(workers)]
    return list(ray.data.from_arrow(blocks).split(workers))


def read_shard(shard: DataIterator) -> Windows:
    batches = list(shard.iter_batches(batch_size=1 << 16, batch_format="numpy"))
    return Windows(**{column: np.concatenate([batch[column] for batch in batches]) for column in batches[0]})
