"""Windows as Ray datasets. Rows hold only an index until a window's frames are needed."""

import warnings
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa
import ray.data
from ray.data import DataIterator, Dataset
from ray.data.expressions import col

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows
from raymotion.execution.options import Compute
from raymotion.execution.ray.connection import connected

WINDOWS_PER_BLOCK = 2048
# The tasks are short, and with a CPU of their own they would wait forever beside workers that hold every CPU.
_NO_CPU: dict[str, Any] = {"num_cpus": 0, "compute": ray.data.TaskPoolStrategy(size=2)}
warnings.filterwarnings(
    "ignore", "The maximum number of concurrent tasks for '(Filter|MapBatches\\(gather)"
)  # It is only a cap.


def shard_windows(windows: Windows, workers: int) -> list[Dataset]:
    """Disjoint shards that cover `windows`.

    Rows are dealt out in turn, so that every worker gets the same mix of takes. Ray Train's own equal split would drop
    the remainder, and give a resumed worker other rows.
    """
    rows = ray.data.from_arrow(pa.table(asdict(windows) | {"row": np.arange(len(windows))}))
    return [rows.filter(expr=col("row") % workers == rank, **_NO_CPU).materialize() for rank in range(workers)]


def read_shard(shard: DataIterator) -> Windows:
    rows = pa.concat_tables(shard.iter_batches(batch_size=1 << 16, batch_format="pyarrow")).sort_by("row")
    return Windows(*(rows[column].to_numpy() for column in ("take", "start", "weight")))


def window_dataset(corpus: Corpus, windows: Windows) -> Dataset:
    if not ray.is_initialized():
        with connected(Compute(verbose=True)):  # Ray's own automatic start would ask cloud metadata addresses.
            pass
    frames = ray.put(corpus.positions)
    history = corpus.spec.history
    length = corpus.spec.window

    def gather(rows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        clips = ray.get(frames)[rows["start"][:, None] + np.arange(length)]
        return {"history": clips[:, :history], "future": clips[:, history:], "action": rows["action"]}

    actions = np.searchsorted(corpus.actions, [take.action for take in corpus.takes])
    index = pa.table({"start": windows.start, "action": actions[windows.take]})
    blocks = [index.slice(first, WINDOWS_PER_BLOCK) for first in range(0, len(index), WINDOWS_PER_BLOCK)]
    return ray.data.from_arrow(blocks).map_batches(gather, batch_size=None, **_NO_CPU)
