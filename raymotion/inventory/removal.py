"""Delete a run, sweep, study, comparison or evaluation, unless it is in use or holds files of the user's."""

import re
from contextlib import ExitStack
from pathlib import Path

from raymotion.errors import InputError, InUseError, listed
from raymotion.inventory.summary import summary
from raymotion.inventory.work import Work, all_work
from raymotion.storage import Folder
from raymotion.storage.files import digest
from raymotion.storage.outputs import unlisted_files

_OF_A_JOB = r"""
    (outcome|failure|inputs|showcase|rung-[\d.]+)\.json | error\.txt | model/(model\.json|weights\.safetensors)
    | stages/[^/]+/(checkpoint|stage)\.safetensors
"""
_OURS = re.compile(
    rf"""
    (run|sweep|study)\.json | journal\.log | init\.safetensors | code/[0-9a-f]{{12}}/.+\.py
    | report\.html | trials\.parquet | (points|differences)\.csv | plot\.png | poses/trial-[-.\dat]+\.png
    | (front|confirmed)\.(csv|md|tex|png|pdf) | ablation\.(csv|md|tex)
    | (confirmed-(gsps|divsamp)|papers|quoted)\.(md|tex)
    | confirmed/[^/]+/(point\.json|recipe\.yaml)
    | (epochs-\d+/ | trials/\d+/(repeat-\d+/)? | confirmed/[^/]+/seed-\d+/ | points/.+/)? ({_OF_A_JOB})
    | (.+/)? \.(lock | status\.json | leases/.+ | [0-9a-f]{{8}}-.+ | [0-9a-f]{{32}} | raymotion-.+)
    """,
    re.VERBOSE,
)


def require_removable(work: Work) -> None:
    if work.is_running:
        raise InUseError(f"The {work.kind} '{work.name}' is running. Stop it first.")
    for other in all_work(work.workspace):
        if _starts_from(other, work) and summary(other)["state"] != "finished":
            raise InUseError(
                f"The {work.kind} '{work.name}' is in use: the unfinished {other.kind} '{other.name}' started from it. "
                "Finish or remove that first."
            )
    for copy in work.copies:
        others = _users_files(work, copy)
        if others:
            raise InputError(f"{copy} has files that raymotion did not write ({listed(others)}). Move them out first.")


def remove_work(work: Work) -> int:
    """Delete the work in the workspace and its storage. Give the number of MLflow runs that went with it."""
    require_removable(work)
    with ExitStack() as stack:
        for copy in work.copies:
            if not stack.enter_context(copy.try_lock(seconds=0)):
                raise InUseError(f"The {work.kind} '{work.name}' has just started. Stop it first.")
        runs = 0
        if keys := _mlflow_keys(work):
            from raymotion.tracking.tracker import delete_runs

            runs = sum(delete_runs(work.workspace, key) for key in keys)
        # The manifest goes last, so that a removal that was cut short can be repeated.
        for copy in work.copies:
            for name in sorted(copy.files(), key=lambda name: name == f"{work.kind}.json"):
                if not name.startswith("."):
                    copy.remove(name)
    for copy in work.copies:
        copy.clear()
    return runs


def _mlflow_keys(work: Work) -> list[str]:
    if work.kind != "evaluation":
        return [work.manifest.id] if work.manifest else []
    # A run's key is the hash of the record as it was written.
    stored = map(work.read, work.records)
    return [digest({key: own[key] for key in own.keys() - {"format", "version"}}) for own in stored]


def _starts_from(other: Work, work: Work) -> bool:
    manifest = other.manifest
    if manifest is None:
        return False
    has_its_trials = work.kind == "sweep" and manifest.identity.get("from") == work.name
    return has_its_trials or bool(manifest.init and Path(manifest.init["source"]).is_relative_to(work.path))


def _users_files(work: Work, copy: Folder) -> list[str]:
    if work.kind == "comparison":
        return unlisted_files(work.path)
    if work.kind == "evaluation":
        return [name for name in copy.files() if name not in work.records and not name.startswith(".")]
    return [name for name in copy.files() if not _OURS.fullmatch(name)]
