"""What a Python file does and imports, whatever its comments, docstrings and formatting."""

import ast
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.util import resolve_name

_WITHOUT_EFFECT = ("kind", "type_comment", "type_ignores", "ctx")
_IMPORT_FUNCTIONS = ("import_module", "__import__")


@dataclass(frozen=True)
class Syntax:
    digest: str
    imports: frozenset[str]
    """Absolute names. For `from a import b` it has `a.b`, which may or may not be a module."""


@cache
def syntax_of(text: bytes, package: str) -> Syntax:
    """Parse a module. `package` is what its relative imports start from."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):  # It is half edited, or an optional module for another Python.
        return Syntax(_hashed(text), frozenset())
    tokens: list[str] = []
    imports: set[str] = set()

    def visit(node: ast.AST) -> None:
        imports.update(_imported_by(node, package))
        tokens.append(f"({type(node).__name__}")
        for name, value in ast.iter_fields(node):
            if name in _WITHOUT_EFFECT or (name == "body" and _is_for_type_checkers(node)):
                continue
            # Empty fields are left out, because each version of Python adds some. An empty body may get a docstring.
            if name != "body" and (value is None or value == []):
                continue
            tokens.append(name)
            items = value if isinstance(value, list) else [value]
            for item in items:
                if not isinstance(item, ast.AST):
                    tokens.append(repr(item))
                elif not _is_docstring(item):
                    visit(item)
        tokens.append(")")

    visit(tree)
    return Syntax(_hashed(" ".join(tokens).encode()), frozenset(imports))


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _is_docstring(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _is_for_type_checkers(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and _last_name(node.test) == "TYPE_CHECKING"


def _last_name(node: ast.AST) -> str | None:
    """Give `b` for both `b` and `a.b`."""
    return getattr(node, "id", None) or getattr(node, "attr", None)


def _imported_by(node: ast.AST, package: str) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        try:
            module = resolve_name("." * node.level + (node.module or ""), package)
        except ImportError:
            return
        yield from (f"{module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Call) and _last_name(node.func) in _IMPORT_FUNCTIONS and node.args:
        name = getattr(node.args[0], "value", None)
        if isinstance(name, str):
            yield f"{package}{name}" if name.startswith(".") else name
