"""Write the reference pages beside this file from the code. Run it with `make docs`."""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import typer

import raymotion
import raymotion.methods
from raymotion.api.inputs import LoadedCorpus
from raymotion.cli import app
from raymotion.datasets.readers.benchmarks import H36M_SPEC, HUMANEVA_SPEC
from raymotion.evaluation.metrics import METRICS
from raymotion.methods import Budget, Recipe
from raymotion.methods.model import Model
from raymotion.methods.registry import METHODS, make_recipe

NOTICE = "This page is generated from the code by `make docs`."


def table(columns: list[str], rows: list[list[str]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def commands(name: str, command: Any) -> Iterator[str]:
    if hasattr(command, "commands"):
        for word, inner in command.commands.items():
            yield from commands(f"{name} {word}", inner)
        return
    rows = []
    for option in (option for option in command.params if not option.hidden):
        flags = " / ".join([*option.opts, *option.secondary_opts])
        usage = f"{flags} {option.metavar or ''}" if flags.startswith("-") else option.metavar or flags.upper()
        default = "" if option.default is None or option.default is False else f"`{option.default}`"
        rows.append([f"`{usage.strip()}`", default, option.help or ""])
    yield from (f"## {name}", command.help, table(["Option", "Default", "Meaning"], rows))


def recipes() -> Iterator[str]:
    yield (
        "A recipe is a method's hyperparameters. The values here are for HumanEva-I. Where `paper` differs for "
        "Human3.6M, that value follows in brackets. `raymotion recipe METHOD --data DATA` prints them for any data."
    )
    for method in METHODS:
        own = [make_recipe(method, budget, HUMANEVA_SPEC) for budget in get_args(Budget)]
        h36m, rows = make_recipe(method, "paper", H36M_SPEC).flat(), []
        for field, meaning in own[0].meanings().items():
            values = [json.dumps(recipe.flat()[field]) for recipe in own]
            values[-1] += "" if values[-1] == json.dumps(h36m[field]) else f" ({json.dumps(h36m[field])})"
            rows.append([f"`{field}`", *values, meaning])
        if type(own[0]) is not Recipe:
            yield from (f"## {method}", table(["Field", *get_args(Budget), "Meaning"], rows))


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
            yield table(["Argument", "Meaning"], [[f"`{names}`", meaning] for names, meaning in arguments])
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
                yield table(["Member", "Meaning"], [[f"`{member}`", text] for member, text in members.items()])
        elif value is Budget:
            yield from (f"## {name}", described_names(raymotion.methods.recipe)["Budget"])


def pages() -> dict[Path, str]:
    blocks = {
        "commands": ["# Commands", NOTICE, *commands("raymotion", typer.main.get_command(app))],
        "recipes": ["# Recipes", NOTICE, *recipes()],
        "metrics": ["# Metrics", NOTICE, *metrics()],
        "python": ["# Python API", NOTICE, *python_api()],
    }
    return {Path(__file__).with_name(f"{name}.md"): "\n\n".join(page) + "\n" for name, page in blocks.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
