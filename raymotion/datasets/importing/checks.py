"""Describe a corpus, and warn of what looks misread."""

from typing import Any

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import scored_windows
from raymotion.datasets.importing.body_check import POSES_CHECKED, unlike_a_body

SPLITS: tuple[Split, ...] = ("train", "validation", "test")


def import_warnings(corpus: Corpus) -> list[str]:
    """List the signs that the data was described wrongly."""
    found = [f"The {split} split holds no window." for split in SPLITS if not len(scored_windows(corpus, split))]
    if corpus.leak:
        found.append(f"Its scores are too good, because {corpus.leak}. Import its files again, with --replace.")
    return found + unlike_a_body(corpus)


def overview(corpus: Corpus) -> dict[str, Any]:
    spec = corpus.spec
    skeleton = corpus.spec.skeleton
    lengths = skeleton.bones(corpus.poses("all", POSES_CHECKED))[1].mean(0)
    return {
        "name": corpus.name,
        "synthetic": corpus.synthetic,
        "fingerprint": corpus.fingerprint,
        "fps": spec.fps,
        "history": spec.history,
        "horizon": spec.horizon,
        "dims": spec.dims,
        "rotations": corpus.rotations is not None,
        "root_path": corpus.root is not None,
        "joints": skeleton.joints,
        "parents": skeleton.parents,
        "roles": {role: skeleton.joints[joint] for role, joint in skeleton.roles.items()},
        "bone_lengths": dict(zip(skeleton.joints[1:], lengths.tolist(), strict=True)),
        "actions": corpus.actions,
        "takes": len(corpus.takes),
        "frames": len(corpus.positions),
        "splits": {split: _counts(corpus, split) for split in SPLITS},
        "warnings": [*corpus.notes, *import_warnings(corpus)],
    }


def _counts(corpus: Corpus, split: Split) -> dict[str, int]:
    takes = [take for take in corpus.takes if take.rows(split)]
    return {
        "subjects": len({take.subject for take in takes}),
        "takes": len(takes),
        "frames": sum(len(take.rows(split)) for take in takes),
        "windows": len(scored_windows(corpus, split)),
    }
