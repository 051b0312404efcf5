"""Why a stored model's scores may not mean what they seem to."""

from raymotion.data.corpus import Corpus, Split
from raymotion.data.overlap import frame_hashes, takes_with
from raymotion.datasets.catalog import find_corpus
from raymotion.errors import listed
from raymotion.methods.model import Model
from raymotion.methods.registry import code_of
from raymotion.storage.workspace import Workspace

Doubts = dict[str, str]
"""From a note for the result's label to the warning that explains it, if it needs one."""


def doubts_about(model: Model, corpus: Corpus, split: Split, workspace: Workspace) -> Doubts:
    return {model.provenance.note: ""} | _about_code(model) | doubts_about_data(model, corpus, split, workspace)


def _about_code(model: Model) -> Doubts:
    trained_with = model.provenance.code
    if trained_with is None:
        return {}
    doubts = {trained_with.note: ""}
    edits = code_of(model.name).edits_since(trained_with)
    if edits:
        warning = f"The code changed since this model was trained ({listed(edits)}), so its futures may differ."
        doubts["code changed since training"] = warning
    return doubts


def doubts_about_data(model: Model, corpus: Corpus, split: Split, workspace: Workspace) -> Doubts:
    """Look for the model's training frames in a split that should be held out."""
    trained = model.provenance
    if split in ("train", "full"):
        return {}
    if trained.fingerprint == corpus.fingerprint:
        if (trained.split, split) != ("full", "validation"):
            return {}
        return {"not held out": "This model was trained on the validation split too, so these scores are not held out."}

    hashes = trained.frames
    if not hashes:
        original = find_corpus(trained.fingerprint, workspace)
        hashes = frame_hashes(original, trained.split) if original else ""
    if not hashes and trained.data == corpus.name:
        warning = f"This model was trained on an earlier '{corpus.name}', perhaps on takes that are now held out."
        return {"perhaps not held out": warning}
    takes = takes_with(hashes, corpus, split)
    if not takes:
        return {}
    warning = (
        f"This model was trained on takes that are in the {split} split of '{corpus.name}' ({listed(takes)}), so "
        "these scores are not held out. Leave out --data to score it on its own splits."
    )
    return {"not held out": warning}
