"""Whether a stored run, sweep or study may go on with today's code. Its manifest lists all the code that it has had."""

from collections.abc import Callable

from raymotion.errors import CodeChangedError, listed
from raymotion.provenance.code import CODE_FOLDER, Code
from raymotion.provenance.inputs import INPUTS_FILE, Inputs, changed_inputs, files_read, inputs_now, stored_inputs
from raymotion.storage.files import digest
from raymotion.storage.run_folder import INITIAL_WEIGHTS, RunFolder, RunFolders

_RESULT_FILES = ("outcome.json", ".safetensors")


def code_history(folder: RunFolder) -> list[Code]:
    """List the code that the work has had, from the first, as far as it is known."""
    manifest = folder.manifest()
    stored = manifest.code if manifest else []
    return [Code.parse(each, f"{folder.path / folder.manifest_name}: code") for each in stored]


def edits_in(folder: RunFolder, code: Code) -> list[str]:
    """List the files that were edited since the work last ran. Without results, there is nothing to mix up."""
    history = code_history(folder)
    if not history:
        return []
    edits = code.edits_since(history[-1])
    for inputs in _inputs_of_jobs(folder):
        edits += [name for name in changed_inputs(code.module, inputs) if name not in (*history[-1].inputs, *edits)]
    return edits if edits and _has_results(folder) else []


def folder_for(code: Code, usual: RunFolder, folders: RunFolders) -> RunFolder:
    """Give unnamed work a folder of its own if its usual one has the results of other code."""
    folder = usual
    while edits_in(folder, code):
        fingerprint = code.with_inputs(_known_inputs(folder, code)).fingerprint
        key = fingerprint if folder == usual else digest([folder.name, fingerprint])
        folder = folders.named(f"{usual.name}-{key[:6]}")
    return folder


def require_unedited(folder: RunFolder, code: Code) -> None:
    edits = edits_in(folder, code)
    if edits:
        earlier = code_history(folder)[-1]
        copy = folder.path / CODE_FOLDER / earlier.fingerprint
        where = f" The earlier source is in {copy}." if copy.is_dir() else ""
        raise CodeChangedError(
            f"The code changed since the {folder.format.kind} '{folder.name}' last ran: {listed(edits, 8)}. Undo the "
            "change, begin anew under another --name, or give --allow-code-change to go on and mark the new "
            f"results.{where}"
        )


def adopt_code(folder: RunFolder, code: Code, allow_change: bool, log: Callable[[str], None]) -> Code:
    """Record that the work goes on with `code`, and give it with the note for its results.

    Call this while holding the folder exclusively.
    """
    history = code_history(folder)
    edits = edits_in(folder, code)
    if history and not (edits or code.changes_since(history[-1])):
        return code.with_inputs(history[-1].inputs).model_copy(update={"note": history[-1].note})
    if not allow_change:
        require_unedited(folder, code)

    work = f"The {folder.format.kind} '{folder.name}'"
    code = code.with_inputs(_known_inputs(folder, code) | inputs_now(code.module, files_read(code.module)))
    if edits:
        code = code.model_copy(update={"note": f"changed code {code.fingerprint[:6]}"})
        log(f"{work} goes on with changes to {listed(edits)}. Its new results are marked '{code.note}'.")
    elif not _has_results(folder):
        history = []
    elif history:
        code = code.model_copy(update={"note": history[-1].note})
        log(f"{work} last ran with raymotion {history[-1].release}, and goes on with {code.release}.")
    else:
        log(f"{work} has no record of its code. It goes on with {code.release}.")
    for copy in folder.copies:
        code.copy_to(copy)
    folder.update_manifest(code=[each.model_dump() for each in [*history, code]])
    return code


def _known_inputs(folder: RunFolder, code: Code) -> Inputs:
    """Hash the files that the work has read so far, as they are now."""
    records = [*(each.inputs for each in code_history(folder)[-1:]), *_inputs_of_jobs(folder)]
    return inputs_now(code.module, {name: None for inputs in records for name in inputs})


def _inputs_of_jobs(folder: RunFolder) -> list[Inputs]:
    names = [name for name in folder.shared.files() if name.rpartition("/")[2] == INPUTS_FILE]
    return [stored_inputs(folder.shared, name) for name in names]


def _has_results(folder: RunFolder) -> bool:
    """Tell whether any job has a score or a checkpoint."""
    names = [name for copy in folder.copies for name in copy.files()]
    return any(name.endswith(_RESULT_FILES) and name != INITIAL_WEIGHTS for name in names)
