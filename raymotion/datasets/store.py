"""The corpus on disk: `corpus.json`, and its frames as `.npy` files, which are mapped and not read."""

from pathlib import Path

import numpy as np

from raymotion.data.corpus import Corpus, MotionSpec, Take
from raymotion.data.mapped import BYTES_IN_MEMORY, pieces, registered
from raymotion.errors import is_exhaustion
from raymotion.storage.files import atomic
from raymotion.storage.formats import CORPUS
from raymotion.storage.migrations.tensors import PARQUET_FRAMES

MANIFEST = "corpus.json"
FILES = (MANIFEST, "positions.npy", "rotations.npy", "root.npy", PARQUET_FRAMES)


def is_corpus(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def save_corpus(corpus: Corpus, folder: Path) -> None:
    manifest = {
        "name": corpus.name,
        "synthetic": corpus.synthetic,
        "fingerprint": corpus.fingerprint,
        "root": corpus.root_fingerprint,
        "notes": corpus.notes,
        "spec": corpus.spec.model_dump(mode="json"),
        "takes": [take.model_dump() for take in corpus.takes],
    }
    with atomic(folder) as scratch:
        CORPUS.write(scratch / MANIFEST, manifest)
        for name, frames in (("positions", corpus.positions), ("rotations", corpus.rotations), ("root", corpus.root)):
            if frames is not None:
                with (scratch / f"{name}.npy").open("wb") as file:
                    header = {"descr": frames.dtype.str, "fortran_order": False, "shape": frames.shape}
                    np.lib.format.write_array_header_1_0(file, header)
                    file.writelines(piece.data for piece in pieces(frames))


def load_corpus(folder: Path) -> Corpus:
    manifest = CORPUS.read(folder / MANIFEST)
    read = manifest.get("read_frames", _frames)
    try:
        spec = MotionSpec.model_validate(manifest["spec"])
        corpus = Corpus(
            name=manifest["name"],
            spec=spec,
            takes=tuple(map(Take.model_validate, manifest["takes"])),
            positions=read(folder, "positions", spec.joints, spec.dims),
            rotations=read(folder, "rotations", len(spec.rig.joints), 4) if spec.rig else None,
            synthetic=manifest["synthetic"],
            notes=tuple(manifest["notes"]),
            root=_frames(folder, "root", 3) if manifest.get("root") else None,
        )
        if (corpus.fingerprint, corpus.root_fingerprint) != (manifest["fingerprint"], manifest.get("root")):
            raise ValueError("its content does not match its fingerprint")
    except Exception as error:  # A damaged header can raise nearly anything.
        if is_exhaustion(error):
            raise
        raise CORPUS.damaged(folder, error) from None
    return corpus


def _frames(folder: Path, name: str, *shape: int) -> np.ndarray:
    frames = np.lib.format.open_memmap(folder / f"{name}.npy", mode="r")
    if (frames.dtype, frames.shape[1:]) != (np.float32, shape):
        raise ValueError(f"{name}.npy holds {frames.dtype} of shape {frames.shape}")
    return np.array(frames) if frames.nbytes < BYTES_IN_MEMORY else registered(frames)
