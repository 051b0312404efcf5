"""One step to a line: the packed forms that no linter rule covers."""

import ast

import pytest

from tests.support.commands import PROJECT


def packed_lines(source):
    tree = ast.parse(source)
    conditions = [node.test for node in ast.walk(tree) if isinstance(node, ast.If | ast.While)]
    for node in ast.walk(tree):
        match node:
            case ast.Assign(targets=[ast.Tuple()], value=ast.Tuple() | ast.GeneratorExp()):
                yield node.lineno, "assigns several values at once"
            case ast.NamedExpr() if node not in conditions:
                yield node.lineno, "assigns inside an expression"
            case ast.IfExp(orelse=ast.IfExp()) | ast.For(iter=ast.IfExp()):
                yield node.lineno, "hides a branch"
            case ast.BinOp(op=ast.Mult(), right=ast.Compare() | ast.Call(func=ast.Name("bool"))):
                yield node.lineno, "multiplies by a condition"


@pytest.mark.parametrize("line", ["a, b = 1, 2", "f(a := 1)", "a = 1 if b else 2 if c else 3", "a = 's' * (n > 1)"])
def test_each_packed_form_is_recognised(line):
    assert list(packed_lines(line))


def test_the_package_has_no_packed_line():
    found = [
        f"{file.relative_to(PROJECT)}:{number} {what}"
        for file in (PROJECT / "raymotion").rglob("*.py")
        for number, what in packed_lines(file.read_text(encoding="utf-8"))
    ]
    assert found == []
