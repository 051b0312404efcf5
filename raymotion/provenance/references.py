"""`MODULE:NAME`, by which a researcher's own method or metric is known to every process."""

import importlib
import sys
from pathlib import Path
from typing import Any

from raymotion.errors import USER_PACKAGES, InputError, summary, user_frame
from raymotion.provenance.cells import saved_as_module


def load_reference(reference: str, kind: str) -> Any:
    """Import what `reference` names. `kind` is what an error calls it."""
    module, _, attribute = reference.partition(":")
    package = module.partition(".")[0]
    if package != "raymotion":
        USER_PACKAGES.add(package)
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))  # `python -m raymotion` looks there, and so must the console script.
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # Importing runs the researcher's own module, which may raise anything.
        frame = user_frame(error)
        fix = f"It failed at {frame}" if frame else "Install its package, or run from the folder that holds it"
        raise InputError(f"Cannot load the {kind} '{reference}' ({summary(error)}). {fix}.") from None


def reference_of(given: Any) -> str:
    """Name a class or a function. One from a notebook or a script is saved as a module first, for the workers."""
    if isinstance(given, str):
        module, _, name = given.partition(":")
        is_of_cell = module == "__main__" and not hasattr(sys.modules[module], "__file__")
        return reference_of(load_reference(given, "name")) if is_of_cell else given
    module, name = getattr(given, "__module__", ""), getattr(given, "__qualname__", "")
    if not name.isidentifier():
        raise InputError(
            f"{name or repr(given)[:60]} has no name that a worker could import. Define it with `def` or `class`, at "
            "the top level of a cell or a module."
        )
    return f"{saved_as_module(given) if module == '__main__' else module}:{name}"
