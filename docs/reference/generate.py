"""Write the reference pages beside this file from the code. Run it with `make docs`."""

import ast
import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer

import raymotion
import raymotion.methods
from raymotion.api.inputs import LoadedCorpus
from raymotion.cli import app
from raymotion.datasets.readers.benchmarks import H36M_SPEC
from raymotion.evaluation.metrics import METRICS
from raymotion.methods import Budget, Recipe
from raymotion.methods.model import Model
from raymotion.methods.registry import METHODS, make_recipe

NOTICE = "This page is generated from the code by `make docs`."


def table(columns: list[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def leaves(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    for word, inner in getattr(command, "commands", {}).items():
        yield from leaves(f"{name} {word}", inner)
    if not hasattr(command, "commands"):
        yield name, command


def option_row(option: Any) -> tuple[str, str, str]:
    flags = " / ".join([*option.opts, *option.secondary_opts])
    usage = f"{flags} {option.metavar or ''}" if flags.startswith("-") else option.metavar or flags.upper()
    default = "" if option.default is None or option.default is False else f"`{option.default}`"
    return f"`{usage.strip()}`", default, option.help or ""


def commands() -> Iterator[str]:
    found = dict(leaves("raymotion", typer.main.get_command(app)))
    rows = {name: list(map(option_row, command.params)) for name, command in found.items()}
    counts = Counter(row for own in rows.values() for row in own)
    shared = [row for row, count in counts.items() if count > 2]
    yield from ("## Shared options", table(["Option", "Default", "Meaning"], shared))
    for name, own in rows.items():
        yield from (f"## {name}", found[name].help)
        if rest := [row for row in own if row not in shared]:
            yield table(["Option", "Default", "Meaning"], rest)
        if common := [row[0].split()[0].rstrip("`") + "`" for row in own if row in shared]:
            yield f"Shared: {', '.join(common)}."


def recipes() -> Iterator[str]:
    yield "`raymotion recipe METHOD --budget BUDGET --data DATA` prints the values."
    yield "Each field is described where it first appears."
    described: set[tuple[str, str]] = set()
    methods = {method: make_recipe(method, "paper", H36M_SPEC) for method in METHODS}
    for heading, recipe in {"Every stage": Recipe(), **methods}.items():
        meanings = recipe.meanings().items()
        new = [(field, text) for field, text in meanings if (field.rpartition(".")[2], text) not in described]
        described |= {(field.rpartition(".")[2], text) for field, text in new}
        common = Recipe().meanings()
        again = [
            f"`{field}`"
            for field, text in meanings
            if (field, text) not in new and field.rpartition(".")[2] not in common
        ]
        if new or again:
            yield from (f"## {heading}", "\n".join(f"- `{field}`: {text}" for field, text in new))
        if again:
            yield f"As above: {', '.join(again)}."


def metrics() -> Iterator[str]:
    yield (
        "[Evaluation](../evaluation.md#metrics) defines each metric. The worst value is where a sweep measures "
        "hypervolume from. Lengths of 2D data are shares of the image, and not metres."
    )
    rows = [
        [
            f"`{metric.name}`",
            metric.title,
            "higher" if metric.higher_is_better else "lower",
            metric.unit,
            "zero velocity's" if metric.worst is None else f"{metric.worst:g}",
            metric.tier,
        ]
        for metric in METRICS.values()
    ]
    yield table(["Name", "Display name", "Better", "Unit", "Worst value", "Smallest set"], rows)


def docstring(text: str) -> Iterator[str]:
    for block in inspect.cleandoc(text).split("\n\n"):
        heading, _, body = block.partition(":\n")
        body = textwrap.dedent(body)
        if heading == "Args":
            arguments = [" ".join(entry.split()).split(": ", 1) for entry in re.split(r"\n(?=\S)", body)]
            yield "\n".join(f"- `{names}`: {meaning}" for names, meaning in arguments)
        elif heading == "Returns":
            yield f"**Returns:** {body}"
        else:
            yield f"```pycon\n{body}\n```" if heading == "Example" else block


def described_names(source: Any) -> dict[str, str]:
    """The assignments in a class or module that a docstring follows."""
    body: list[Any] = ast.parse(inspect.getsource(source)).body
    return {
        ast.unparse(first.target if isinstance(first, ast.AnnAssign) else first.targets[0]): second.value.value
        for first, second in pairwise(body[0].body if inspect.isclass(source) else body)
        if isinstance(first, ast.AnnAssign | ast.Assign) and isinstance(second, ast.Expr)
    }


def call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def python_api() -> Iterator[str]:
    exports = {f"{m.__name__}.{name}": getattr(m, name) for m in (raymotion, raymotion.methods) for name in m.__all__}
    exports |= {"model.sample": Model.sample, "corpus.to_ray_dataset": LoadedCorpus.to_ray_dataset}
    for name, value in exports.items():
        if inspect.isfunction(value):
            yield from (f"## {name}", f"`{call(name, value)}`", *docstring(value.__doc__))
        elif inspect.isclass(value):
            yield from (f"## {name}", *docstring(value.__doc__))
            members = described_names(value)
            for member in vars(value):
                if member[0] != "_" and inspect.isroutine(method := getattr(value, member)) and method.__doc__:
                    members[call(member, method)] = " ".join(method.__doc__.split())
            if members:
                yield "\n".join(f"- `{member}`: {text}" for member, text in members.items())
        elif value is Budget:
            yield from (f"## {name}", described_names(raymotion.methods.recipe)["Budget"])


def pages() -> dict[Path, str]:
    blocks = {
        "commands": ["# Commands", NOTICE, *commands()],
        "recipes": ["# Recipes", NOTICE, *recipes()],
        "metrics": ["# Metrics", NOTICE, *metrics()],
        "python": ["# Python API", NOTICE, *python_api()],
    }
    return {
        Path(__file__).with_name(f"{name}.md"): "\n\n".join(filter(None, page)) + "\n" for name, page in blocks.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
