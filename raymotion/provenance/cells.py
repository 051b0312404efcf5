"""Save a class or a function from a notebook's cells as a module, with all that it uses.

Workers and later sessions can then import it, and its code is part of a result's identity like any other. The module
is named after its content, so an edited cell makes a new one, and earlier models keep theirs.
"""

import __future__

import ast
import importlib
import inspect
import linecache
import symtable
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from raymotion.errors import InputError
from raymotion.provenance.syntax import syntax_of
from raymotion.storage.files import atomic

PACKAGE = "raymotion_cells"
"""It is written in the working directory, where methods are looked for."""
_HEADER = '"""Saved by raymotion from a notebook or a script. Models that were trained with it import it."""\n'


def saved_as_module(definition: Any) -> str:
    """Write the module, unless it exists, and give its name."""
    statements: dict[str, str] = {}
    _add(definition.__name__, definition, statements, set())
    postponed = vars(sys.modules["__main__"]).get("annotations") is __future__.annotations
    text = _HEADER + "from __future__ import annotations\n" * postponed + "\n\n".join(["", *statements.values()]) + "\n"
    name = f"cell_{syntax_of(text.encode(), '').digest[:10]}"
    loaded = sys.modules.get(PACKAGE)
    folder = Path(loaded.__path__[0]) if loaded else Path.cwd() / PACKAGE
    for file, content in {"__init__.py": _HEADER, f"{name}.py": text}.items():
        if not (folder / file).exists():
            with atomic(folder / file) as scratch:
                scratch.write_text(content, encoding="utf-8")
    importlib.invalidate_caches()
    return f"{PACKAGE}.{name}"


def _add(name: str, value: Any, statements: dict[str, str], seen: set[str]) -> None:
    """Add the statement that gives `name` its present value, after those that it needs."""
    if name in seen:
        return
    seen.add(name)
    namespace = vars(sys.modules["__main__"])
    own_name = getattr(value, "__name__", None)
    home = getattr(value, "__module__", None)
    if isinstance(value, ModuleType):
        statements[name] = f"import {own_name}" + ("" if own_name == name else f" as {name}")
    elif home == "__main__" and (inspect.isclass(value) or inspect.isfunction(value)) and own_name == name:
        source = _source_of(value)
        for used in _globals_in(source):
            if used in namespace and not used.startswith("__"):
                _add(used, namespace[used], statements, seen)
        statements[name] = source
    elif imported := _import_of(name, value):
        statements[name] = imported
    elif _is_literal(value):
        statements[name] = f"{name} = {value!r}"
    else:
        raise InputError(
            f"Your class or function uses the variable `{name}`, a {type(value).__name__}, which cannot be saved as "
            "code. Make it inside the class or the function, or move both into a .py file."
        )


def _import_of(name: str, value: Any) -> str | None:
    """Find the cells' own `from … import` of a name, or else the module that defines its value."""
    for node in _statements():
        if isinstance(node, ast.ImportFrom) and node.module in sys.modules:
            for alias in node.names:
                if (alias.asname or alias.name) == name and getattr(
                    sys.modules[node.module], alias.name, None
                ) is value:
                    return ast.unparse(ast.ImportFrom(node.module, [alias], 0))
    home, own_name = getattr(value, "__module__", None), getattr(value, "__name__", "")
    if home not in (None, "__main__") and getattr(sys.modules.get(str(home)), own_name, None) is value:
        return f"from {home} import {own_name} as {name}"
    return None


def _is_literal(value: Any) -> bool:
    if type(value) in (list, tuple, set):
        return all(map(_is_literal, value)) and value != set()
    if type(value) is dict:
        return _is_literal(list(value.items()))
    return type(value) in (str, bytes, int, bool, type(None)) or (type(value) is float and value - value == 0)


def _source_of(definition: Any) -> str:
    """Give its latest definition. A cell that failed may have a later one, so its own code's cell comes first."""
    members = vars(definition).values() if inspect.isclass(definition) else [inspect.unwrap(definition)]
    files = [member.__code__.co_filename for member in members if inspect.isfunction(member)]
    for node in _statements(*files):
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == definition.__name__:
            return ast.unparse(node)
    raise InputError(
        f"The source of {definition.__name__} cannot be found. Define it at the top level of a notebook's cell, a "
        "script or a module."
    )


def _statements(*first_files: str) -> Iterator[ast.stmt]:
    """Yield the top-level statements of those files, and then of the script or of all cells, from the latest."""
    main = vars(sys.modules["__main__"])
    files = [*first_files, *filter(None, [main.get("__file__")])]
    for text in [*("".join(linecache.getlines(file)) for file in files), *reversed(main.get("_ih", []))]:
        try:
            yield from reversed(ast.parse(text).body)
        except SyntaxError:  # A cell that never ran.
            continue


def _globals_in(source: str) -> list[str]:
    tables = [symtable.symtable(source, "cell", "exec")]
    for table in tables:
        tables += table.get_children()
    used = (each for table in tables for each in table.get_symbols() if each.is_global() and each.is_referenced())
    return list(dict.fromkeys(symbol.get_name() for symbol in used))
