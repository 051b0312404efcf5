"""Why a stored model's scores may not mean what they seem to."""

from pathlib import Path

from raymotion.data.corpus import Corpus, Split
from raymotion.data.overlap import common_joints, takes_shared, takes_with
from raymotion.datasets.catalog import find_corpus
from raymotion.errors import listed
from raymotion.methods.model import Model
from raymotion.methods.registry import code_of
from raymotion.storage.workspace import Workspace

Caveats = dict[str, str]
"""From a note for the result's label to the warning that explains it, if it needs one."""
NOT_HELD_OUT = "not held out"
WITHOUT_VALIDATION = "trained without the validation split"


def caveats_of(model: Model, corpus: Corpus, split: Split, workspace: Workspace) -> Caveats:
    trained = model.provenance
    caveats = dict.fromkeys(trained.notes, "") | _about_code(model) | caveats_of_data(model, corpus, split, workspace)
    if split == "test" and trained.split == "train":  # Confirmed models, baselines and the papers all have it.
        caveats[WITHOUT_VALIDATION] = ""
    return caveats


def _about_code(model: Model) -> Caveats:
    trained_with = model.provenance.code
    if trained_with is None:
        return {}
    caveats = {trained_with.note: ""}
    edits = code_of(model.name).edits_since(trained_with)
    if edits:
        warning = f"The code changed since this model was trained ({listed(edits)}), so its futures may differ."
        caveats["code changed since training"] = warning
    return caveats


def caveats_of_data(model: Model, corpus: Corpus, split: Split, workspace: Workspace) -> Caveats:
    """Look for the model's training frames in a split that should be held out, whatever its windows and rate."""
    trained = model.provenance
    if split in ("train", "full"):
        return {}
    if trained.fingerprint == corpus.fingerprint:
        if (trained.split, split) != ("full", "validation"):
            return {}
        return {NOT_HELD_OUT: "This model was trained on the validation split too, so these scores are not held out."}

    takes = takes_with(trained.frames, corpus, split)
    original = _training_corpus(model, workspace)
    if original:
        takes += [take for take in takes_shared(corpus, split, original, trained.split) if take not in takes]
    if takes:
        warning = (
            f"This model was trained on takes that are in the {split} split of '{corpus.name}' ({listed(takes)}), so "
            "these scores are not held out. Leave out --data to score it on its own splits."
        )
        return {NOT_HELD_OUT: warning}

    # Hashes only recognise frames that were imported in the same way.
    is_hashed_alike = trained.frames and (model.spec.fps, model.spec.joints) == (corpus.spec.fps, corpus.spec.joints)
    may_be_related = trained.synthetic == corpus.synthetic and common_joints(model.spec, corpus.spec)
    if original or is_hashed_alike or not may_be_related or not (trained.frames or trained.data == corpus.name):
        return {}
    warning = f"This model's data, '{trained.data}', is not at hand. It may have had takes that are held out here."
    return {f"perhaps {NOT_HELD_OUT}": warning}


def _training_corpus(model: Model, workspace: Workspace) -> Corpus | None:
    """Look in this workspace, and then in the one that the model lies in."""
    homes: list[Path] = [home for home in model.folder.parents if (home / "corpora").is_dir()] if model.folder else []
    found = (find_corpus(model.provenance.fingerprint, each) for each in (workspace, *map(Workspace.local, homes)))
    return next(filter(None, found), None)
