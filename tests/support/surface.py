"""What programs can use, as a flat set of facts like those in `tests/released`."""

import dataclasses
import inspect
import io
import json
import os
import shutil
from contextlib import redirect_stdout
from unittest import mock

import typer
from pydantic import BaseModel
from torch import nn

import raymotion
import raymotion.methods
from raymotion.cli import app
from tests.support.commands import PROJECT

RELEASED = PROJECT / "tests" / "released"


def _arguments(name, function):
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = place if argument.kind is argument.POSITIONAL_OR_KEYWORD else "keyword"
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        if argument.kind is not argument.VAR_KEYWORD:
            yield f"{name}({where}: {argument.name}{default})"


def _members(name, kind):
    yield name
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    yield from (f"{name}.{field}" for field in getattr(kind, "model_fields", ()))
    inherited = {*dir(BaseModel), *dir(nn.Module), *dir(Exception)}
    for member in {member for member in dir(kind) if not member.startswith("_")} - inherited:
        value = inspect.getattr_static(kind, member)
        value = getattr(value, "__func__", value)
        yield from _arguments(f"{name}.{member}", value) if inspect.isfunction(value) else [f"{name}.{member}"]


def _flags(name, command):
    yield name
    for option in command.params:
        yield from (f"{name} {flag} = {option.default!r}" for flag in [*option.opts, *option.secondary_opts])
    for word, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{name} {word}", inner)


def _keys(name, value):
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{name}.{key}"
        yield from _keys(f"{name}.{key}", inner)
    for inner in value if isinstance(value, list) else ():
        yield from _keys(f"{name}[]", inner)


def python_api():
    for module in (raymotion, raymotion.methods):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value):
                yield from _members(name, value)
            else:
                yield from _arguments(name, value) if inspect.isfunction(value) else [name]
    for name in ("Batch", "Stage"):
        yield from _arguments(name, getattr(raymotion.methods, name))


def command_line():
    return _flags("raymotion", typer.main.get_command(app))


def _printed_keys(commands, home):
    for name, words in commands.items():
        with redirect_stdout(printed := io.StringIO()), mock.patch.dict(os.environ, RAYMOTION_WORKSPACE=str(home)):
            app([*map(str, words), "--json"], standalone_mode=False)
        yield from _keys(f"{name} --json", json.loads(printed.getvalue()))


def results(scratch):
    """The keys of every command's JSON, and the attributes of what the functions return. No Ray is needed."""
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v1", scratch / "workspace")
    (data,) = (home / "corpora").iterdir()
    corpus, model = raymotion.load_data(data, workspace=home), raymotion.load(home / "runs" / "example")
    changes = {name: value for name, value in model.method.recipe.flat().items() if name != "weights.kl"}
    same = ["cvae", "--data", data, *(f"--set={name}={json.dumps(value)}" for name, value in changes.items())]
    named = [*same, "--name", "example"]
    commands = {
        "sweep": ["sweep", *named, "--space", home / "space.yaml", "--samples", 2, "--trials", 2],
        "confirm": ["confirm", "example", "--pick", 0, "--seeds", 1],
        "compare": ["compare", "example"],
        "paper": ["paper", "example", "--out", scratch / "paper", "--columns", "ade"],
        "train": ["train", *named],
        "evaluate": ["evaluate", home / "runs" / "example", "--metrics", "core", "--curves", "--samples", 2],
        "bench": ["bench", *same, "--steps", 1],
        "scale": ["scale", *named, "--kind", "width", "--values", 2, "--seeds", 1],
        "status": ["status", "sweeps/example"],
        "list": ["list"],
        "cluster check": ["cluster", "check", PROJECT / "clusters" / "lab.yaml"],
    }
    yield from _printed_keys(commands, home)

    options = {"changes": changes, "name": "example", "workspace": home}
    comparison = raymotion.compare(["example"], workspace=home)
    confirmation = raymotion.confirm("example", picks=[0], seeds=1, workspace=home)
    returned = {
        "load()": model,
        "load_data()": corpus,
        "train()": raymotion.train("cvae", corpus, **options),
        "evaluate()": raymotion.evaluate(model, corpus, metrics=["core"], workspace=home),
        "scale()": raymotion.scale("cvae", corpus, kind="width", values=[2], seeds=1, **options),
        "bench()": raymotion.bench("cvae", corpus, changes=changes, steps=1, workspace=home),
        "write_paper()": raymotion.write_paper(["example"], scratch / "paper", columns=["ade"], workspace=home),
        "compare()": comparison,
        "plan_sweep()": raymotion.plan_sweep("cvae", corpus, samples=2, **options),
        "run_sweep()": comparison.sweeps[0],
        "run_sweep().trials[]": comparison.sweeps[0].trials[0],
        "confirm()": confirmation,
        "confirm().points[]": confirmation.points[0],
    }
    for name, value in returned.items():
        yield from _members(name, type(value))
