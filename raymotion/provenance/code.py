"""The record of the code that a method uses."""

from collections.abc import Sequence
from typing import Self

from raymotion.errors import CodeChangedError, listed
from raymotion.provenance.inputs import ABSENT, Inputs, changed_inputs, inputs_now, outdated_reads
from raymotion.provenance.release import commit_of, release
from raymotion.provenance.sources import OWN_PACKAGE, Source, sources_of
from raymotion.settings import Settings
from raymotion.storage import Folder
from raymotion.storage.files import digest

TRAINER = "raymotion.training.trainer"
CODE_FOLDER = "code"
_READ = "read:"


class Code(Settings):
    """The source files of a method, its helpers and the training loop."""

    module: str
    """The one that defines the method."""
    files: dict[str, str]
    """For each file, a hash that leaves out comments, docstrings and formatting. `read:` marks an input."""
    release: str
    """Of raymotion."""
    commit: str = ""
    """Of the git repository that holds the method, if there is one."""
    note: str = ""
    """What results must say, because the work that they are part of began with other code."""
    metrics: tuple[str, ...] = ()
    """The modules of a sweep's own metrics, whose files count too."""

    @classmethod
    def of(cls, module: str, metrics: Sequence[str] = ()) -> Self:
        """Describe the code that this process runs, which must be that on the disk, where workers will read it."""
        sources = _sources(module, metrics)
        outdated = [source.name for source in sources if source.is_outdated()] + outdated_reads(module)
        if outdated:
            raise CodeChangedError(
                f"The code changed after this process imported it ({listed(outdated)}). Restart Python, or reload it."
            )
        commit = next((commit_of(source.path) for source in sources if source.module == module), "")
        return cls(module=module, files=_digests(sources), release=release(), commit=commit, metrics=tuple(metrics))

    @property
    def fingerprint(self) -> str:
        return digest(self.files)[:12]

    @property
    def inputs(self) -> Inputs:
        return {name.removeprefix(_READ): hashed for name, hashed in self.files.items() if name.startswith(_READ)}

    def with_inputs(self, inputs: Inputs) -> Self:
        return self.model_copy(update={"files": self.files | {_READ + name: own for name, own in inputs.items()}})

    def without_metrics(self) -> Self:
        """Give the code of a model, which no metric has shaped."""
        of_metrics = _digests(_sources(self.module, self.metrics)).keys() - _digests(_sources(self.module)).keys()
        files = {name: own for name, own in self.files.items() if name not in of_metrics}
        return self.model_copy(update={"files": files, "metrics": ()})

    def changes_since(self, earlier: "Code") -> list[str]:
        """List the source files that were changed, added or removed, and the inputs that are no longer as they were."""
        names = [name for name in self.files | earlier.files if not name.startswith(_READ)]
        changed = [name for name in names if self.files.get(name) != earlier.files.get(name)]
        return sorted(changed + changed_inputs(self.module, earlier.inputs), key=lambda name: (_is_own(name), name))

    def edits_since(self, earlier: "Code") -> list[str]:
        """List the changes that an upgrade of raymotion does not explain."""
        is_upgrade = self.release != earlier.release
        return [name for name in self.changes_since(earlier) if not (is_upgrade and _is_own(name))]

    def require_here(self) -> None:
        """Raise if this process, such as a worker that started after an edit, runs other code."""
        here = _digests(_sources(self.module, self.metrics))
        others = [name for name in here if name in self.files and here[name] != self.files[name]]
        inputs = inputs_now(self.module, self.inputs)
        others += [name for name, hashed in inputs.items() if hashed not in (self.inputs[name], ABSENT)]
        if others:
            raise CodeChangedError(
                f"A worker has other code than this command began with ({listed(others)}). What has finished is kept. "
                "Undo the edit and repeat the command, or repeat it with --allow-code-change."
            )

    def copy_to(self, folder: Folder) -> None:
        """Keep the files that are not raymotion's own under `code/FINGERPRINT`."""
        copy = folder / CODE_FOLDER / self.fingerprint
        for source in _sources(self.module, self.metrics):
            if not source.is_own and not copy.has(source.name):
                copy.write(source.name, source.text)


def _sources(module: str, metrics: Sequence[str] = ()) -> list[Source]:
    return sources_of([module, TRAINER, *metrics])


def _digests(sources: list[Source]) -> dict[str, str]:
    return {source.name: source.syntax.digest for source in sources}


def _is_own(file: str) -> bool:
    return file.startswith(f"{OWN_PACKAGE}/")
