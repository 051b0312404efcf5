"""Give a named run more epochs. It goes on from its last checkpoint, on the schedule of the longer run."""

from collections.abc import Mapping
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.storage.run_folder import CHECKPOINTS, RunFolder
from raymotion.training.checkpoint import FINISHED
from raymotion.training.job import MODEL_FOLDER, OUTCOME_FILE

EXTENDED_FROM = "extended_from"


def with_stored_epochs(identity: Mapping[str, Any], manifest: Mapping[str, Any] | None) -> dict[str, Any]:
    """Give `identity` with the epochs of the stored run, if that has fewer."""
    epochs = identity["recipe"]["epochs"]
    stored = manifest["identity"].get("recipe", {}).get("epochs", epochs) if manifest else epochs
    return {**identity, "recipe": identity["recipe"] | {"epochs": min(stored, epochs)}}


def extend(folder: RunFolder, method: str, recipe: Recipe, corpus: Corpus) -> None:
    """Reopen a run's last stage, and move any result to `epochs-N/`. Call this while holding the folder exclusively.

    The manifest changes last, so that repeating the command completes a move that was cut short.
    """
    manifest = folder.manifest() or {}
    before = manifest["identity"]["recipe"]["epochs"]
    stages = build_method(method, recipe, corpus.spec, seed=0).stages()
    trains_anew = not stages or stages[-1].reads is not None
    if folder.shared.has(OUTCOME_FILE) and not trains_anew and not (folder.shared / CHECKPOINTS).files():
        raise InputError(
            f"The run '{folder.name}' has no checkpoint to go on from. Start from its weights instead: choose another "
            f"--name, and give --init {folder.path}."
        )
    for copy in folder.copies:
        results = [name for name in copy.files() if name == OUTCOME_FILE or name.startswith(f"{MODEL_FOLDER}/")]
        for name in results:
            (copy / f"epochs-{before}").write(name, copy.read(name))
        for name in reversed(results):  # The outcome goes first, because it marks the run as finished.
            copy.remove(name)
    if not trains_anew:
        (folder.shared / CHECKPOINTS / stages[-1].name).remove(FINISHED)
    manifest["identity"]["recipe"]["epochs"] = recipe.epochs
    folder.update_manifest(manifest | {EXTENDED_FROM: [*manifest.get(EXTENDED_FROM, []), before]})
