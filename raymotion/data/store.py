"""The corpus on disk: `corpus.json` and `frames.parquet`."""

from pathlib import Path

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
    poses = pa.FixedSizeListArray.from_arrays(pa.array(corpus.positions.reshape(-1)), corpus.positions[0].size)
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
        pq.write_table(pa.table({"positions": poses}), scratch / FRAMES, use_dictionary=False, row_group_size=1 << 16)


def load_corpus(folder: Path) -> Corpus:
    manifest = CORPUS.read(folder / MANIFEST)
    try:
        spec = MotionSpec.model_validate(manifest["spec"])
        poses = pq.read_table(folder / FRAMES, columns=["positions"]).column(0).combine_chunks()
        corpus = Corpus(
            name=manifest["name"],
            spec=spec,
            takes=tuple(map(Take.model_validate, manifest["takes"])),
            positions=poses.flatten().to_numpy().reshape(len(poses), spec.joints, -1),
            synthetic=manifest["synthetic"],
            notes=tuple(manifest["notes"]),
        )
        if corpus.fingerprint != manifest["fingerprint"]:
            raise ValueError("its content does not match its fingerprint")
    except (OSError, KeyError, TypeError, ValueError, pa.ArrowException) as error:
        raise CORPUS.damaged(folder, error) from None
    return corpus
