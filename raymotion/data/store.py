"""The corpus on disk: `corpus.json` and `frames.parquet`."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from raymotion.data.corpus import Corpus, MotionSpec, Take
from raymotion.files import Format, atomic

CORPUS = Format("corpus", 1)
MANIFEST = "corpus.json"
FRAMES = "frames.parquet"


def is_corpus(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def save_corpus(corpus: Corpus, folder: Path) -> None:
    columns = {
        name: pa.FixedSizeListArray.from_arrays(pa.array(frames.reshape(-1)), frames[0].size)
        for name, frames in (("positions", corpus.positions), ("rotations", corpus.rotations))
        if frames is not None
    }
    manifest = {
        "name": corpus.name,
        "synthetic": corpus.synthetic,
        "fingerprint": corpus.fingerprint,
        "notes": corpus.notes,
        "spec": corpus.spec.model_dump(mode="json"),
        "takes": [take.model_dump() for take in corpus.takes],
    }
    with atomic(folder) as scratch:
        CORPUS.write(scratch / MANIFEST, manifest)
        pq.write_table(pa.table(columns), scratch / FRAMES, use_dictionary=False, row_group_size=1 << 16)


def load_corpus(folder: Path) -> Corpus:
    manifest = CORPUS.read(folder / MANIFEST)
    try:
        spec = MotionSpec.model_validate(manifest["spec"])
        corpus = Corpus(
            name=manifest["name"],
            spec=spec,
            takes=tuple(map(Take.model_validate, manifest["takes"])),
            positions=_column(folder, "positions", spec.joints, spec.dims),
            rotations=_column(folder, "rotations", len(spec.rig.joints), 4) if spec.rig else None,
            synthetic=manifest["synthetic"],
            notes=tuple(manifest["notes"]),
        )
        if corpus.fingerprint != manifest["fingerprint"]:
            raise ValueError("its content does not match its fingerprint")
    except (OSError, KeyError, TypeError, ValueError, pa.ArrowException) as error:
        raise CORPUS.damaged(folder, error) from None
    return corpus


def _column(folder: Path, name: str, joints: int, size: int) -> np.ndarray:
    """Read a batch at a time, because decoding a whole column at once takes several times its size."""
    with pq.ParquetFile(folder / FRAMES) as file:
        frames, start = np.empty((file.metadata.num_rows, joints, size), dtype=np.float32), 0
        for batch in file.iter_batches(columns=[name]):
            frames[start : start + len(batch)] = batch.column(0).flatten().to_numpy().reshape(-1, joints, size)
            start += len(batch)
    return frames
