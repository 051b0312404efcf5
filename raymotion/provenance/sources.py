"""Find the source files that some modules use, by following their imports. Nothing is imported for that."""

import importlib.util
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from raymotion.provenance.syntax import Syntax, syntax_of

OWN_PACKAGE = "raymotion"
_SHAPES_A_MODEL = ("methods", "nn", "runtime", "data", "training")
"""Our own packages that count. An edit to a report or a command changes no model."""
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class Source:
    module: str
    path: Path
    text: bytes

    @property
    def name(self) -> str:
        """The file's path from the folder that it is imported from, such as `raymotion/nn/mlp.py`."""
        stem = self.module.replace(".", "/")
        if self.module == "__main__":
            return self.path.name
        return f"{stem}/__init__.py" if self._is_package else f"{stem}.py"

    @cached_property
    def syntax(self) -> Syntax:
        package = self.module if self._is_package else self.module.rpartition(".")[0]
        return syntax_of(self.text, package)

    @property
    def is_own(self) -> bool:
        return _top_level(self.module) == OWN_PACKAGE

    def is_outdated(self) -> bool:
        """Tell whether the file on the disk now does something else."""
        return self.path.is_file() and _read(self.module, self.path).syntax.digest != self.syntax.digest

    @property
    def _is_package(self) -> bool:
        return self.path.name == "__init__.py"


_as_imported: dict[str, tuple[object, Source]] = {}
"""For each module that this process runs: its spec, which a reload replaces, and its source at that time."""


def sources_of(modules: Iterable[str]) -> list[Source]:
    """List the files of `modules` and of all that they import, as this process runs them. Libraries are left out."""
    waiting = list(modules)
    packages = {_top_level(module) for module in waiting}
    seen = set()
    found = []
    while waiting:
        module = waiting.pop()
        if not module or module in seen:
            continue
        seen.add(module)
        waiting.append(module.rpartition(".")[0])  # Importing a module runs its package's __init__.py.
        source = _source(module) if _counts(module, packages) else None
        if source:
            found.append(source)
            imports = source.syntax.imports
            waiting += [name for name in imports if not source.is_own or _top_level(name) == OWN_PACKAGE]
    return sorted(found, key=lambda source: source.name)


def import_root(module: str) -> Path:
    """Give the folder that a module's top-level package is imported from."""
    file, folders = _locate(_top_level(module))
    return (folders[0] if folders else file or Path.cwd() / module).parent.resolve()


def is_library(module: str) -> bool:
    """Tell whether a module is Python's own, or was installed from a package."""
    package = _top_level(module)
    if package in sys.stdlib_module_names:
        return True
    file, folders = _locate(package)
    return any(_LIBRARY_FOLDERS.intersection(place.parts) for place in ([file] if file else folders))


def _top_level(module: str) -> str:
    return module.partition(".")[0]


def _counts(module: str, packages: Collection[str]) -> bool:
    package, _, below = module.partition(".")
    if package == OWN_PACKAGE:
        return _top_level(below) in _SHAPES_A_MODEL
    return package in packages or not is_library(package)


def _source(module: str) -> Source | None:
    loaded = sys.modules.get(module)
    spec = getattr(loaded, "__spec__", None) or loaded
    if module in _as_imported and _as_imported[module][0] is spec:
        return _as_imported[module][1]
    path, _ = _locate(module)
    if path is None or path.suffix != ".py" or not path.is_file():
        return None
    source = _read(module, path)
    if loaded:
        _as_imported[module] = (spec, source)
    return source


def _read(module: str, path: Path) -> Source:
    return Source(module, path, path.read_bytes())


def _locate(module: str) -> tuple[Path | None, list[Path]]:
    """Give a module's file, and the folders of its submodules. Either may be missing."""
    loaded = sys.modules.get(module)
    if loaded:
        file = vars(loaded).get("__file__")
        return file and Path(file), [Path(folder) for folder in vars(loaded).get("__path__", ())]
    parent, _, name = module.rpartition(".")
    if not parent:
        spec = importlib.util.find_spec(module)
        if spec is None:
            return None, []
        file = Path(spec.origin) if spec.origin else None
        return file, [Path(folder) for folder in spec.submodule_search_locations or ()]
    for folder in _locate(parent)[1]:
        if (folder / name / "__init__.py").is_file():
            return folder / name / "__init__.py", [folder / name]
        if (folder / f"{name}.py").is_file():
            return folder / f"{name}.py", []
        if (folder / name).is_dir():
            return None, [folder / name]
    return None, []
